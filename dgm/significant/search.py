"""The search of `significant`: for the mixed test a null model first, and then one walk over the family."""

import math
from dataclasses import dataclass, replace
from functools import partial

from dgm.association.contingency.tarone import Threshold
from dgm.association.enumeration.levels import Levels, walk_family
from dgm.association.enumeration.tasks import LevelPlan
from dgm.association.enumeration.tree import UNLIMITED
from dgm.association.genotypes.packed import load_packed
from dgm.association.genotypes.packing import InputParts, store_inputs
from dgm.association.mixed.fitting import FittedModel, Fitting, fit_model, form_for, load_test
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once
from dgm.significant.inputs import SignificantProblem


@dataclass(frozen=True)
class Searched:
    inputs: InputParts
    levels: Levels
    model: FittedModel | None


def search(run: Run, problem: SignificantProblem) -> Searched:
    options = problem.options
    model = None
    inputs, packed = store_inputs(run, problem.genotypes, problem.labels)
    # The mixed test's family has every single node, so it is at least as large as they have patterns.
    least_k = len(packed.distinct) if problem.mixed else 1
    threshold = Threshold(options.alpha, problem.labels.is_fisher, options.permutations, least_k)
    plan = LevelPlan(
        run.work, inputs.problem, options.max_nodes or UNLIMITED, options.max_bp or UNLIMITED, threshold.bounds()
    )
    if problem.mixed:
        with run.during("read"):
            kinship = form_for(packed.n_samples).prepare(run, inputs.problem, problem.kinship)
        job = Fitting(kinship, run.keep("trait", problem.mixed.arrays()), problem.trait)
        (model,) = run.in_waves(
            "fit", "Fitting the model without variants", FittedModel, [partial(fit_model, job, "model")]
        )
        (reached,) = run.executor.run(
            "Testing a sample of single nodes", [partial(score_reached, run.work, inputs.problem, model.part)]
        )
        plan = replace(plan, models=(model.part,), reached=reached)
    all_nodes = options.all_nodes or model is not None
    levels = walk_family(run, plan, threshold, options.budget, all_nodes=all_nodes, max_levels=options.max_levels)
    return Searched(inputs, levels, model)


def score_reached(store: Store, packed_part: str, model: str) -> float:
    """Whatever beats some single node passes the screen, so that the smallest p-value is found even without a hit."""
    packed = load_once(load_packed, store, packed_part)
    sample = packed.distinct[:: math.ceil(len(packed.distinct) / 1000)]
    return float(load_once(load_test, store, model).scores(packed.blocks.patterns[sample]).max())
