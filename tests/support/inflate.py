"""Show that the tests of the bounds bite: raise each bound in turn by 0.1%, in a copy of the source, and run them.

    python tests/support/inflate.py [WORD...]        the bounds whose names hold one of the words; needs meson

The copy is built once, with every fault in it, and an environment variable switches one on.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
TREES = "tests/masters/native/test_bounds.py"
#: By the first word of a bound's name, the tests that must notice it, if those are not `TREES`.
TESTS = {
    "cone": "tests/masters/native/test_splits.py",
    "products": "tests/masters/native/test_splits.py",
    "implied": "tests/masters/native/test_splits.py",
    "cores": "tests/masters/native/engines/test_cores.py",
    "cuts": "tests/cuts",
    "fit": "tests/primal/test_certificates.py",
    "linear": "tests/masters/native/linear",
    "ranges": "tests/masters/native/test_ranges.py",
    "sizes": "tests/masters/native/test_rules.py",
    "tables": "tests/masters/native/engines/test_dense.py",
    "wide": "tests/masters/native/wide/test_tree.py",
}
DENSE, DROPS = "scot_native/trees/dense.pyx", "scot_native/trees/dense_drops.pyx"
CERTIFICATE, NATIVE = "scot_native/bounds/certificate.pyx", "scot/_masters/native/"
LINEAR = "scot/_primal/linear/"
CURVATURE, FIT_TREE = "scot/_cuts/curvature.py", "scot_native/trees/fit_relaxation.pyx"

#: A name, a file, and some of its text, in which [[ ]] mark the bound. Where the source never forms the bound, they
#: mark what it is compared with, and a last entry gives the change to that, in terms of `up`, which raises a number.
LESS_ROOM = "- up(self.cutoff) + self.cutoff"
BOUNDS = [
    ("dense: Gram matrix", NATIVE + "reduced.py", "value = [[model.value]] - slack"),
    ("dense: residuals", NATIVE + "reduced.py", "return Reduced([[lowered]],"),
    ("dense: all features", NATIVE + "reduced.py", "Inverse([[reduced.value - float(along @ along)]],"),
    ("dense: all dependent features", NATIVE + "reduced.py", "len(live) - rank, [[least]])"),
    ("dense: QR screen", NATIVE + "reduced.py", "0.0, [[lengths**2]])"),
    ("dense: after a drop", DENSE, "score_of(&self.scale, [[node.relaxed]],"),
    ("dense: drop costs", DENSE, "drops.room(level, self.cutoff, [[allowed]])", LESS_ROOM),
    ("dense: looking ahead", DENSE, "dies_without(level, j, self.cutoff, [[allowed]])", LESS_ROOM),
    ("dense: perspective", DENSE, "max(level.bound, [[self.cutoff - slack * leverage]])"),
    ("dense: perspective, pruning", DENSE, "slack = [[room]] - self.perspective", LESS_ROOM),
    ("dense: perspective drops", DENSE, "last_in - gain >= [[slack]]", LESS_ROOM),
    ("dense: perspective forces", DENSE, "first_out >= [[slack]]", LESS_ROOM),
    ("dense: last three choices", DENSE, "* coefficient - [[allowed]]", LESS_ROOM),
    ("dense: last two choices", DENSE, "(rest - [[allowed]]) * pivot", LESS_ROOM),
    ("tables: last group", DENSE, "if not [[value]] >= allowed"),
    ("tables: prices of indispensable groups", DROPS, "level.paid + price) - [[relaxed]]"),
    ("tables: a block's cost", "scot_native/trees/blocks.pyx", "= [[along * along / across]] if", "* up(1) ** 300"),
    ("tables: all aliased columns", NATIVE + "aliasing.py", "Inverse([[inverse.relaxed]], projection"),
    ("tables: prices of sizes", NATIVE + "pricing.py", "([[by_count]] - slope * counts).min()"),
    ("tables: forced prices", NATIVE + "pricing.py", "Tariff([[paid]], prices, per_parameter"),
    ("general: node", CERTIFICATE, "max(bounds.node, [[bound]])"),
    ("general: forces", CERTIFICATE, "[[bound]] + gain - certificate.choice"),
    ("general: drops", CERTIFICATE, "[[bound]] + certificate.choice"),
    ("general: drop costs", CERTIFICATE, "[[base]] + along * along"),
    ("general: drop costs", "scot_native/trees/relaxation.pyx", "room = [[cutoff]] -", "- up(cutoff) + cutoff"),
    ("products: model", "scot/_cuts/products.py", "model.point, [[matrix[0, 0] / 2]],"),
    ("cone: model", "scot_native/trees/cone_relaxation.pyx", "self.problem.value = [[value]]"),
    ("implied: least sizes", "scot/_model/implied.py", "sums = [[np.bincount(places, terms)]]"),
    ("wide: node", NATIVE + "wide/certify.py", "_Plane([[height]], gradient"),
    ("wide: fixing", NATIVE + "wide/rounds.py", "gains, [[ranking.bound]] + ranking.last_in - cutoff,"),
    ("wide: prices", "scot_native/bounds/tangent.pyx", "-= [[self.prices[j] ]]*", "+ up(self.height) - self.height"),
    ("ranges: dive", "scot_native/bounds/selection.pyx", "return [[self.bound]] + rise"),
    ("ranges: by size", NATIVE + "sizes.py", "np.asarray([[inverse.relaxed]] + np.concatenate"),
    ("ranges: least prices", NATIVE + "sizes.py", "np.fmax([[selection.score(values, prices)]],"),
    ("ranges: forced prices", CERTIFICATE, "base += [[paid]] - out", "+ (up(base) - base if paid > 0 else 0)"),
    ("ranges: chord", NATIVE + "pricing.py", "np.exp(-self.spread)) + [[self.surcharge]])", "- up(value) + value"),
    ("sizes: least size", CERTIFICATE, "return [[change]] - 8 * DBL_EPSILON", "+ up(qp.value) - qp.value"),
    ("sizes: both signs", "scot_native/trees/least_sizes.pyx", "if [[self.probe.bounds.node]] < cutoff"),
    ("linear: dual bound", "scot_native/bounds/duality.pyx", "return ([[bound]], reduced_costs)"),
    ("linear: fixing", NATIVE + "linear/tree.py", "([[relaxed.bound]] + np.abs("),
    ("linear: tangents", LINEAR + "squares.py", "[[at / sizes]], -1 / sizes"),
    ("linear: implied", LINEAR + "propagation.py", "room = [[limits]] -", "- up(1.0) + 1"),
    ("linear: pair cuts", NATIVE + "linear/cuts.py", "[[np.minimum(high.T, b)]]", "- up(1.0) + 1"),
    ("linear: rounding cuts", NATIVE + "linear/cuts.py", "cuts[number, columns] = [[on_terms * values]]"),
    ("cores: fit", "scot_native/trees/subset_fit.pyx", "curved, bound = [[self.value]],"),
    ("cores: price", "scot_native/trees/baskets.pyx", "basket.paid + [[self.parameter_prices[basket.parameters] ]]+"),
    ("cores: target", "scot_native/trees/core_tree.pyx", "return [[self.cutoff]] - price", LESS_ROOM),
    ("cores: additive", "scot_native/trees/additive.pyx", "bound = [[self.value]] - (0.5"),
    ("cores: binary", "scot_native/bounds/binary.pyx", "slack = [[self._descend(self.trial, self.vertex)]] -"),
    ("tree of fits", FIT_TREE, "[[-remainder]] -", "+ up(self.step.value) - self.step.value"),
    ("curvature: model", CURVATURE, "points[i], [[float(values[i])]],"),
    ("curvature: level set", CURVATURE, "_of([[guide.hessian]])", "+ 0 * (level := 2 * level - up(level))"),
    ("curvature: tightening", NATIVE + "tighten.py", "max(cutoff - [[bound]], 0.0)"),
    ("screen: one step", NATIVE + "screen.py", "np.where(is_sound, [[at_zero.value]] +"),
    ("screen: several steps", NATIVE + "screen.py", "predicted = [[values[is_better] ]]+"),
    ("fit: Gram matrix", "scot/_primal/newton.py", "value, [[value - rounding]], rounding"),
    ("fit: at once", "scot/_primal/at_once.py", "lower = [[min(bound, value)]] - rounding"),
    ("fit: Newton step", "scot/_primal/newton_step.py", "[[value]] + 0.50005"),
    ("fit: separated rows", "scot/_primal/newton_step.py", "Step(x + change, [[value]] + float(change @"),
    ("fit: constrained step", "scot/_primal/newton_step.py", "step = Step(target, [[bound]], multipliers)"),
    ("fit: face", "scot/_primal/face.py", "float([[lagrangian]] - slopes"),
    ("fit: one rank's terms", "scot/_primal/vector_finish.py", "bound = [[step.bound]] - remainder"),
    ("fit: Smooth, strongly convex", "scot/_objectives/smooth.py", "plane.value - [[reached]] + (actual"),
    ("fit: Smooth", "scot/_objectives/tangent_hull.py", "float(plane.value - [[value]] + weights"),
    ("cuts: ball's model", "scot/_cuts/ball.py", "float([[values[1] ]]- rounding)"),
    ("cuts: ball's radius", "scot/_cuts/ball.py", "max(level - [[at_centre]], 0.0)"),
    ("cuts: margins' ranges", "scot/_cuts/ranges.py", "float(cutoff - [[at_zero.value]] +"),
    ("cuts: sharpened model", "scot/_cuts/lower_model.py", "float([[value]] - rounding), gradient, kept"),
    ("cuts: prices", "scot/_cuts/kinds.py", "(1 - ROUNDING) * [[prices]])"),
    ("cuts: least sizes", "scot/_cuts/domain.py", "np.asarray([[beyond]] - ROUNDING"),
    ("cuts: a norm's cap", "scot/_cuts/norms.py", "cut_at(x).plus([[-self._majorant]])"),
    ("cuts: a norm's plane", "scot/_cuts/norms.py", "float([[row @ point]] - limit"),
    ("cuts: Lagrangian", "scot/_cuts/norms.py", "[[model.value]] + value,"),
]  # fmt: skip
NAMES = list(dict.fromkeys(name for name, *_ in BOUNDS))

SWITCH = 'int(__import__("os").environ.get("INFLATED", -1))'
PYTHON = f"""
def _up(number, bound):
    return bound + 1e-3 * abs(bound) if number == {SWITCH} else bound
"""
CYTHON = f"""
cdef int _INFLATED = {SWITCH}
cdef double _up(int number, double bound) noexcept nogil:
    return bound * (1.001 if bound > 0 else 0.999) if number == _INFLATED else bound
"""


def plant_faults(source):
    for name, file, marked, *change in BOUNDS:
        before, bound, after = re.split(r"\[\[|\]\]", marked)
        text, faulty = (source / file).read_text(), f"({bound} {change[0]})" if change else f"up({bound})"
        if text.count(before + bound + after) != 1:
            sys.exit(f"{name}: {file} does not hold {marked!r} exactly once")
        text += "" if "_up(" in text else CYTHON if file.endswith(".pyx") else PYTHON
        faulty = faulty.replace("up(", f"_up({NAMES.index(name)}, ")
        (source / file).write_text(text.replace(before + bound + after, before + faulty + after))


def build(folder):
    """Returns the folder that holds the packages."""
    shutil.copytree(ROOT / "src", folder / "src")
    for name in ("meson.build", "meson.options"):
        shutil.copy(ROOT / name, folder)
    plant_faults(folder / "src")
    for command in (["setup", "build"], ["install", "-C", "build", "--destdir", folder / "out"]):
        subprocess.run(["meson", *command], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return next((folder / "out").rglob("scot_native")).parent


def first_failure(packages, number, files):
    environment = {**os.environ, "PYTHONPATH": str(packages), "INFLATED": str(number)}
    command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", *files]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    if done.returncode not in (0, 1):
        sys.exit(done.stdout + done.stderr)
    return next(iter(re.findall(r"FAILED \S+::(.+?)(?: - |$)", done.stdout, re.MULTILINE)), None)


def main(words):
    missed, chosen = 0, [name for name in NAMES if not words or any(word in name for word in words)]
    files = {name: TESTS.get(name.split(":")[0], TREES) for name in chosen}
    with tempfile.TemporaryDirectory() as folder:
        packages = build(Path(folder))
        if failure := first_failure(packages, -1, sorted(set(files.values()))):
            sys.exit(f"{failure} fails with no bound inflated")
        for name, file in files.items():
            failure = first_failure(packages, NAMES.index(name), [file])
            print(f"{name:32}{failure or 'MISSED'}", flush=True)
            missed += failure is None
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
