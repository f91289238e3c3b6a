"""The time and memory that `sharpbound verify` takes on small files that are made to be expensive.

Each file has under 100 kB, and is checked by a process of its own. The target is 20 s and 2 GB.

    python benchmarks/budget.py [--quick] [NAME ...]
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from flint import fmpz, fmpz_poly

BYTES, SECONDS, MEGABYTES = 100_000, 20, 2000
LINE = "w = [-inf, inf]"
ONE = {"": "1"}
LONG_NAME = "w" * 30_000


def certificate(objective, random=LINE, keys="", block=None, sense="minimize", **parts):
    return {
        "kind": "sharpbound certificate",
        "format": 1,
        "model": f'{sense} = "{objective}"\n{keys}\n[random]\n{random}',
        "bound": "0",
        "multipliers": {},
        "symbols": [["variable", "w"]],
        "scenarios": [[{"variables": [0], "floor": "0"} | (block or {})]],
        **parts,
    }


def vector(size):
    return f"w = {{ size = {size}, lower = 0, upper = 1 }}"


def listed(key, *entries):
    return f"{key} = {json.dumps(entries)}"


def nested(pattern, inner, depth):
    for level in range(depth):
        inner = pattern.format(inner, k=level, power=2 ** (depth - 1 - level))
    return inner


def digits(count, seed):
    return str(random.Random(seed).randrange(10 ** (count - 1), 10**count))


def written(poly, variable="w"):
    return " + ".join(f"({value}) * {variable}^{k}" for k, value in enumerate(poly.coeffs()) if value)


def gram(side, entry, copies=1):
    rows = [[entry(i, j) for j in range(i, side)] for i in range(side)]
    return {"proof": {"terms": [{"basis": [ONE] * side, "gram": rows}] * copies}}


def cases(depth, leaf):
    return leaf if depth == 0 else {"split": depth, "cases": [cases(depth - 1, leaf)] * 2}


def steps(count):
    return [["variable", "w"], *(["step", {"0": "1", "": str(k)}] for k in range(count))]


def chain(count, *args):
    """Each symbol is a `linear` one, of these powers of the one before it."""
    return [["variable", "w"], *(["linear", {" ".join([str(k)] * n): c for n, c in args}] for k in range(count))]


def splits(count, leaf):
    for number in range(1, count + 1):
        leaf = {"split": number, "cases": [leaf]}
    return {"proof": leaf}


def model_files():
    """Models that are expensive to read."""
    many = ["E[sum(w for i in range(400) for j in range(400))] <= 1"] * 1500
    yield "generators", certificate("E[w]", keys=listed("given", *many))
    yield "empty generators", certificate("E[w]", keys=listed("given", *[f"E[{EMPTY}] <= 1"] * 1000))
    names = "\n[parameters]\n" + "".join(f"p{k}=1\n" for k in range(9000))
    yield "generators among many names", certificate(f"E[{EMPTY}]", LINE + names)
    yield "calls in a generator", certificate("E[sum(abs(abs(abs(huber(w, k)))) for k in range(90000))]")
    yield "long numbers in a generator", certificate(f"E[sum(w * 0.{digits(399, 0)} for k in range(140000))]")
    yield "long name in a message", certificate(f"sum({LONG_NAME} for k in range(150000))", f"{LONG_NAME} = [0, 1]")
    shared = "sum(sum(u for j in range(900)) for u in [sum(w * 1.00000000000000000001 for k in range(300))])"
    yield "shared tree in a message", certificate(shared)
    yield "long name of a vector", certificate("E[1]", f"{LONG_NAME} = {{ size = 100000, lower = 0 }}")
    yield "many vectors", certificate("E[1]", "".join(f"w{k}.size = 100000\n" for k in range(4000)))
    yield "many ranges", certificate("E[1]", vector(100_000))
    yield "dotted key", certificate("E[w]", "a." * 49_000 + "a = 1")
    yield "dotted keys", certificate("E[w]", "".join(f"a{k}." + "a." * 98 + "a=1\n" for k in range(470)))
    ones = f"{LINE}\n[parameters]\nv = {[1] * 2200}"
    yield "matrices in an index", certificate("E[[w][sum(outer(v, v) @ outer(v, v)) * 0]]", ones)
    yield "constant matrices", certificate("E[w] * sum(outer(v, v) + outer(v, v))", ones)
    yield "matrices in a range", certificate("E[w]", ones.replace("-inf", '"sum(outer(v, v))"'))
    yield "outer product", certificate("E[sum(outer(w, w))]", vector(2200))
    yield "product of matrices", certificate("E[sum(outer(w, w) @ outer(w, w))]", vector(99))
    yield "covariance", certificate("E[w[0]]", vector(2000), listed("given", "E[w] == 0", "psd(Cov[w])"))
    yield "many equalities", certificate("E[w[0]]", vector(40_000), listed("given", "E[w] == 0"))
    dense = "E[sum(w[j] / (i + j + 1) for j in range(90))] == 1"
    hilbert = [dense.replace("i +", f"{i} +") for i in range(90)]
    yield "elimination", certificate("E[w[0]]", vector(90), listed("given", *hilbert))
    yield "power of a sum", certificate("E[(sum(w) + w[0]^2)^32]", vector(30))
    yield "dense power", certificate("E[(sum(w) + w[0]^2 + 1)^32]", vector(4))
    yield "dense power with long numbers", certificate("E[(w[0]^2 / 3^600 + w[1] / 7^300 + 1e-300)^32]", vector(2))
    yield "long monomials", certificate("E[sum(outer(w^32, w^32))]", vector(1500))
    yield "tower of powers", certificate("E[w * ((0.7^1024)^1024)^1024]")
    yield "many large powers", certificate("E[w * sum(((1 - 1 / k)^1024)^64 for k in range(2, 9000))]")
    yield "sum of fractions", certificate("E[w * sum((1 / k)^90 for k in range(1, 60000))]")
    yield "nested roots", certificate(f"E[sum(w * {nested('sqrt(k + {})', '2', 25)} for k in range(3000))]")
    yield "roots of long numbers", certificate("E[sum(w * sqrt((0.7^1024)^200 * k) for k in range(9000))]")
    yield "powers of roots", certificate("E[w * (sqrt(2) + sqrt(3) + sqrt(5) + sqrt(7) - 8)^1024]")
    yield "many variables in symbols", certificate("E[sum(abs(max(w) + w))]", vector(20_000))
    yield "long norm", certificate("E[w[0]]", vector(12_000), f'given = "wasserstein(w, [{[0] * 12_000}]) <= 1"')
    ball = listed("given", f"wasserstein(w[0], {list(range(12_000))}) <= 1")
    yield "many observations", certificate("E[sum(outer(w, w))]", vector(100), ball)
    knots = f"{vector(3000)}\n[parameters]\nx = {list(range(5000))}\ny = {[0, 1] * 2500}"
    yield "many breakpoints", certificate("E[sum(piecewise_linear(w, x, y))]", knots)
    chosen = f"{LINE}\n[decisions]\nx.size = 80"
    rules = listed("subject_to", *["sum(outer(x, x)) + x @ x <= 1"] * 2500)
    yield "many convex rules", certificate("E[w]", chosen, rules, sense="minimax")
    risks = "E[w] + sum(CVaR(w + k, 0.5) for k in range(9000))"
    yield "many measures of risk", certificate(risks, sense="maximize", thresholds=["0"] * 9000)
    pairs = listed("given", "psd(-outer(E[w], E[w]))")
    yield "matrix of means", certificate("E[w[0]]", vector(300), pairs)
    yield "quartic cost", certificate("E[w] + (x @ x + sum(abs(x)))^2", chosen, sense="minimax")
    matrix = listed("subject_to", "psd(x * outer(v, v))")
    wide = f"{LINE}\n[decisions]\nx = [0, 1]\n[parameters]\nv = {list(range(250))}"
    yield "matrix of a decision", certificate("E[w]", wide, matrix, sense="minimax", decisions={"x": ["1e-999"]})
    long = {"x": [f"1/{digits(1000, k)}" for k in range(80)]}
    yield "long decisions", certificate("E[w] + sum(x)^64", chosen, sense="minimax", decisions=long)


EMPTY = "sum(w for i in range(300) for j in range(300) for k in range(0))"


def line_files():
    """Functions of one variable whose sign is expensive to decide."""
    yield "close roots", certificate("E[w^64 - 2 * (1e300 * w - 1)^2]")
    yield "close roots of a low degree", certificate("E[w^5 * (1e-300)^300 - 2 * (w - 1)^2]")
    yield "close roots of two polynomials", certificate("P[w^2 >= 2] - P[w^2 >= 2 + (1e-300)^900]")
    yield "far roots", certificate("E[w^64 * (1e-300)^100 + w^63 - w - 1]")
    yield "nested kinks", certificate(f"E[{nested('abs({} - {power})', 'w', 24)}]")
    yield "nested parabolas", certificate(f"E[{nested('abs({} - {power})', 'w^8 - w', 24)}]")
    yield "many kinks", certificate("E[sum(abs(w - k) for k in range(9000))]")
    yield "many curves", certificate("E[max(w^9 * k - k^2 * w^4 + w / k for k in range(1, 3000))]")
    yield "many roots", certificate("E[sum(abs((w^2 - k)^32 - 1e-90) for k in range(300))]")
    sparse = written(fmpz_poly.swinnerton_dyer(6), "(w + k * 1e100)")
    yield "hard to factor", certificate(f"E[sum(abs({sparse}) for k in range(1, 200))]")
    sixteen = written(fmpz_poly.swinnerton_dyer(4), "(w + {0})")
    factors = " * ".join(f"({sixteen.format(f'k * {j} / 7^300')})" for j in range(1, 5))
    yield "many modular factors", certificate(f"E[sum(abs({factors}) for k in range(1, 200))]")
    primorial = " * ".join(
        f"(1 / {fmpz.primorial_ui(k + 300) // fmpz.primorial_ui(k)})" for k in range(0, 120_000, 300)
    )
    bad_primes = " * ".join(f"({part})" for part in _groups(primorial.split(" * "), 20))
    yield "many bad primes", certificate(f"E[(w^64 + w^3) + ({bad_primes}) * (w + 1)]")
    rows = [[f"w^{(i * j) % 9} + {i + j}" for j in range(28)] for i in range(28)]
    support = listed("support", f"psd({json.dumps(rows).replace(chr(34), '')})")
    yield "matrix in the support", certificate("E[w]", keys=support)
    wide = listed("support", f"psd(w * outer({list(range(200))}, {list(range(200))}))")
    yield "large matrix in the support", certificate("E[w]", keys=wide)
    blocks = [[{"variables": [0], "floor": "-1e99"}] * 2500]
    points = listed("support", "any(w^2 == k for k in range(300))")
    yield "many blocks", certificate("E[w]", keys=points, scenarios=blocks)
    moments = listed("given", *(f"E[w^{k}] == 0" for k in range(1, 65)))
    weights = {f"given[{k}] 0 0": f"{digits(700, k)}/{digits(700, -k - 99)}" for k in range(64)}
    yield "long multipliers", certificate("E[w]", keys=moments, multipliers=weights)


def _groups(factors, size):
    return [" * ".join(factors[k : k + size]) for k in range(0, len(factors), size)]


def proof_files():
    """Proofs that are expensive to follow."""
    yield "large Gram matrix", certificate("E[w]", block=gram(215, lambda i, j: str((i * j + j) % 10)))
    yield "Gram matrix of powers", certificate("E[w]", block=gram(145, lambda i, j: f"1e{(i * j) % 1999 - 999}"))
    fractions = gram(85, lambda i, j: f"1/{digits(19, 99 * i + j)}")
    yield "Gram matrix of fractions", certificate("E[w]", block=fractions)
    yield "small Gram matrices", certificate("E[w]", block=gram(20, lambda i, j: "1e999" if i == j else "1e-999", 44))
    yield "long Gram entries", certificate("E[w]", block=gram(6, lambda i, j: f"1/{digits(4200, 9 * i + j)}"))
    term = {"facts": ["support[0] 0 0"] * 250, "basis": [ONE], "gram": [["1"]]}
    support = listed("support", "sum(w) >= 1")
    blocks = {"symbols": [], "scenarios": [[{"variables": [0], "floor": "0", "proof": {"terms": [term] * 20}}]]}
    yield "product of facts", certificate("E[1]", vector(3), support, **blocks)
    square = {"terms": [{"facts": ["support[0] 0 0"], "times": ONE}]}
    large = "sum(w^k / k for k in range(1, 65)) + sum(abs(w - k) for k in range(2000))"
    zero = listed("support", f"0 == {large}")
    yield "many cases", certificate(f"E[{large}]", keys=zero, block={"proof": cases(10, square)}, symbols=steps(10))
    leaf = {"terms": [{"facts": ["linear 40"], "times": ONE}]}
    doubling = chain(40, (2, "1"), (0, "1"))
    yield "cases that double a degree", certificate("E[w]", block=splits(40, leaf), symbols=doubling)
    constants = [["variable", "w"], ["linear", {"": "0.7"}], *chain(40, (9, "1"), (0, "1"))[2:]]
    yield "cases that lengthen a number", certificate("E[w]", block=splits(40, leaf), symbols=constants)
    deep = {"terms": [{"facts": ["linear 100"], "times": ONE}] * 2000}
    yield "deep cases", certificate("E[w]", block=splits(100, deep), symbols=chain(100, (1, "3"), (0, "1")))
    basis = [{" ".join([str(k)] * 9): "1/3" for k in range(i, i + 100)} for i in range(20)]
    dense = {"proof": {"terms": [{"basis": basis, "gram": [["1"] * (20 - i) for i in range(20)]}]}}
    yield "long basis", certificate("E[w]", block=dense, symbols=steps(120))
    norms = [["variable", "w"], *(["norm", {"": str(k)}, *[{}] * 298] for k in range(100))]
    yield "many norms", certificate("E[w]", symbols=norms)


def expensive_files():
    for source in (model_files, line_files, proof_files):
        yield from ((name, json.dumps(content, separators=(",", ":"))) for name, content in source())


def measure(file):
    """The exit status, the seconds of processor time, the peak megabytes, and what was printed."""
    command = [sys.executable, "-m", "sharpbound", "verify", str(file)]
    limited = ["sh", "-c", f'ulimit -t {2 * SECONDS}; ulimit -v {3000 * MEGABYTES}; exec "$@"', "sh", *command]
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(limited, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        text = output.read()
    return process.returncode, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000, text


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="only the files whose name holds one of these")
    parser.add_argument("--quick", action="store_true", help="every tenth file")
    arguments = parser.parse_args()
    files = [pair for pair in expensive_files() if any(name in pair[0] for name in arguments.names or [""])]
    print("| File | Bytes | Seconds | MB | Outcome |\n|---|---:|---:|---:|---|")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files[:: 10 if arguments.quick else 1]:
            file = Path(folder, "certificate.json")
            file.write_text(text)
            status, seconds, megabytes, said = measure(file)
            crashed = status not in (0, 1, 2) or "Traceback" in said
            outcome = "a crash" if crashed else "past the budget" if "steps of work" in said else said.split("\n")[0]
            missed |= crashed or len(text) >= BYTES or seconds > SECONDS or megabytes > MEGABYTES
            print(f"| {name} | {len(text)} | {seconds:.1f} | {megabytes:.0f} | {outcome[-70:]} |", flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main())
