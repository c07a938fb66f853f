"""A task, a model and a solver in one file, as CONTRIBUTING.md describes them."""

from math import prod

from pydantic import BaseModel, Field

from bros_core import Objective, TaskPlugin
from bros_core._definitions import ModelDefinition, SolverDefinition, TaskDefinition

ENTRY_POINTS = """
[bros.tasks]
class_weights = additions:TASK
counting = additions:COUNTING
[bros.models]
gated = additions:MODEL
[bros.solvers]
identity = additions:SOLVER
"""


class Start(BaseModel):
    logit: float = Field(0.5, ge=-5, le=5)


TASK = TaskDefinition(
    name="class_weights",
    title="Class weights",
    summary="learn a weight for each class",
    code=f"{__name__}:ClassWeights",
    data="labelled",
    models=("gated", "logistic"),
    options=Start,
    defaults={"steps": 1500},
)
MODEL = ModelDefinition(
    name="gated",
    summary="one gated layer",
    code=f"{__name__}:gated",
    presets={"small": {"width": 24}},
    tasks=("data_cleaning",),
    defaults={"stepsizes": {"lower": 0.2}},
)
SOLVER = SolverDefinition(
    name="identity",
    summary="takes the Hessian to be the identity",
    code=f"{__name__}:estimate",
    defaults={"upper_step": "adam"},
)


class ClassWeights:
    def __init__(self, spec, data, device):
        import torch

        from bros_core._recursion import Problem
        from bros_core._tasks.cleaning.scaling import fit_scaler
        from bros_core._tasks.shared.labelled.classifier import Classifier
        from bros_core._tasks.shared.labelled.splits import make_splits

        self.spec, self.total_steps, self.splits = spec, spec.steps, make_splits(data, spec)
        train, held = self.splits.train, self.splits.validation
        self.classifier = classifier = Classifier(spec, self.splits, fit_scaler(train.x), device)
        self.x = torch.full([len(data.classes)], spec.task_options["logit"], requires_grad=True)
        rows = [classifier.rows(train, "train"), classifier.rows(held, "validation")]

        def lower():
            labels = torch.tensor(train.y[batch := next(rows[0])])
            return classifier.mean_loss(
                train, batch, lambda losses, part: self.x[labels[part]].sigmoid() * losses
            )

        def upper():
            return classifier.mean_loss(held, next(rows[1]))

        self.problem = Problem(classifier.model, [self.x], lower, upper, state={"rows": rows})

    def run(self, trainer):
        from bros_core._training import Outcome

        def evaluate():
            return self.classifier.score(self.splits.validation).metrics("validation")

        metrics = trainer.train(self.problem, self.spec, evaluate)[-1]
        table = {"class": list(self.splits.classes), "weight": self.x.sigmoid().tolist()}
        return Outcome(metrics, table, {"model": self.classifier.tensors()})


def gated(sizes, shape, outputs):
    from torch import nn

    from bros_core._engine import Segment, SegmentedModel

    class Gated(SegmentedModel):
        def __init__(self):
            super().__init__()
            self.body = nn.Sequential(
                nn.Flatten(), nn.Linear(prod(shape), 2 * sizes.width), nn.GLU()
            )
            self.head = nn.Linear(sizes.width, outputs)

        def segments(self):
            return [Segment(self.body), Segment(self.head)]

    return Gated()


def estimate(at):
    """Z follows ∇f, in place of the solution of H[Z] = ∇f."""
    from bros_core._engine import Query
    from bros_core._recursion import Estimate, full_space, plain, zero_sketches

    gradients, unused = (zero_sketches(at.oracle, at.projectors) for _ in range(2))
    query = Query(plain(at.auxiliary), plain(unused))
    loss, mixed = at.oracle.lower(at.projectors, plain(gradients), [query])
    residuals = [z.clone() for z in at.auxiliary]
    direct = at.oracle.subtract_upper(at.projectors, plain(residuals))
    upper = [a - b for a, b in zip(direct, mixed, strict=True)]
    return Estimate(loss, full_space(gradients), full_space(residuals), upper)


def _counting(job):
    """Its batches follow each other, so two of them make one of twice the size."""
    import torch
    from torch.nn.functional import cross_entropy

    inputs = torch.tensor(job.data.train.x[:512], dtype=torch.float32).flatten(1) / 16
    labels, batches = (
        torch.tensor(job.data.train.y[:512]),
        torch.arange(512).split(job.spec.batch_size),
    )
    model, x = job.build_model(inputs.shape[1:], 10), torch.zeros(10, requires_grad=True)

    def losses(rows):
        return cross_entropy(model(inputs[rows]), labels[rows], reduction="none")

    return Objective(
        model=model,
        hyperparameters=x,
        train_loss=lambda rows: (x[labels[rows]].sigmoid() * losses(rows)).mean(),
        validation_loss=lambda rows: losses(511 - rows).mean(),
        train_batches=batches,
        validation_batches=batches,
        table=lambda: {"x": x.tolist()},
    )


COUNTING = TaskPlugin(build=_counting, models=["logistic"])


def install(deployment):
    """As pip would."""
    import shutil

    (record := deployment.folder / "site" / "additions-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: additions\nVersion: 1\n")
    (record / "entry_points.txt").write_text(ENTRY_POINTS)
    shutil.copy(__file__, record.parent)
    paths = [record.parent, deployment.environment.get("PYTHONPATH")]
    deployment.environment["PYTHONPATH"] = ":".join(map(str, filter(None, paths)))
