"""Fit the photo look's predictor, and write its numbers into the package. Needs PyTorch.

    python -m benchmarks.training.fit_photo DATA

DATA holds the folders named in `photo_examples.py`. Whole scenes are left out of the fit, and
scored at the end. The fit takes the look's own code for the settings, the
curve and the colour. A bilateral mean stands in for the regions, and a box blur for the denoising.
"""

import argparse
import json
from pathlib import Path

import array_api_compat.torch as xp
import torch

from benchmarks.training.photo_examples import Example, examples, split
from histretinex.looks.photo import predictor, tone
from histretinex.looks.photo.scene import Scene
from histretinex.method.local import recolour
from histretinex.method.noise import join_colour, split_colour
from histretinex.method.regions import MOST_CHANGE

HIDDEN, STEPS, PIXELS = 24, 1300, 14
DECAY, JITTER = 1e-3, 0.12
"""Against overfitting: a cost on the weights, and noise on the features."""
STEADY, ALIKE = 4.0, 0.12
"""The costs of heeding a small light, and of treating one of LOL's pictures unlike the others."""
SAME = 5.0
"""The cost of giving a copy of a picture other settings."""
CRUSHING = 3.5
"""The cost of a floor that takes the shadows for black."""
SLACK = 9 / 255
"""An error under this earns little, so that the fit does not chase single pictures."""
WEIGHTS = {
    "lol": 8.5,
    "sice": 1.0,
    "fivek": 3.6,
    "lit": 3.6,
    "dimmed": 0.6,
    "night": 1.7,
    "backlit": 1.1,
}
"""How much each kind counts, whatever its number of pictures."""
LIGHTS = torch.tensor([[0.45], [0.95]])
USUAL = {
    "contrast": 0.95,
    "shoulder": 1.3,
    "knee": 0.21,
    "floor": 0.5,
    "fading": 0.25,
    "faint": 2.0,
    "warm": 0.2,
    "purple": 0.45,
}
"""Chosen by eye. Pictures without a reference are drawn toward these, and the others a little."""
NOISY = ("fading", "faint")
"""These hide colour noise, which the fit does not see, so all pictures are drawn toward them."""


class Tensors:
    """PyTorch's namespace, with `maximum` and `minimum` that take Python numbers."""

    def __getattr__(self, name):
        return getattr(xp, name)

    def maximum(self, x, y):
        return torch.maximum(x, torch.as_tensor(y))

    def minimum(self, x, y):
        return torch.minimum(x, torch.as_tensor(y))


class Batch:
    """Examples side by side."""

    def __init__(self, found: list[Example]) -> None:
        def stack(parts):
            return torch.stack([torch.as_tensor(part, dtype=torch.float32) for part in parts])

        self.scene = Scene(*map(stack, zip(*(one.scene for one in found), strict=True)))
        self.copy_features = stack(one.copy_features for one in found)
        self.before, self.wanted = stack(x.before for x in found), stack(x.wanted for x in found)
        self.around = stack(one.around for one in found)
        self.lamp_features = stack(one.lamp_features for one in found)
        self.kinds = {kind: torch.tensor([x.kind == kind for x in found]) for kind in WEIGHTS}
        self.weights = sum(WEIGHTS[kind] * own / own.sum() for kind, own in self.kinds.items())
        self.lit = ((self.before.amax(2) > 0.5).float().mean(1) / 0.025).clamp(max=1)


def render(
    scene: Scene, outputs: torch.Tensor, before: torch.Tensor, around: torch.Tensor
) -> torch.Tensor:
    """The look on (N, pixels, 3) colours."""
    ns = Tensors()
    settings = predictor.bound_settings(ns, scene, outputs, shadows=0.5)
    value = before.amax(2).clamp(min=1e-6)
    own, near = ((x - settings.floor).clamp(min=1e-5) for x in (value, around))
    lifted = tone.curve(ns, settings, own)
    extra = tone.curve(ns, settings, near) * own / near - lifted
    extra = extra / (1 + extra.abs() / (MOST_CHANGE * lifted) + extra.relu() / (1.001 - lifted))
    gain = ((lifted + extra) / value).clamp(min=1)
    colour = settings.warm_cast, settings.purple_cast, settings.fading, settings.faint**2 + 1e-12
    planes = recolour(ns, split_colour(list(before.unbind(2))), gain, *colour)
    return (torch.stack(join_colour(planes), 2).clamp(min=0) * gain[..., None]).clamp(max=1)


def spread(colours: torch.Tensor) -> torch.Tensor:
    _, warm, purple = split_colour(list(colours.unbind(2)))
    return (warm.var(1) + purple.var(1) + 1e-6).sqrt()


def loss(batch: Batch, layers: list[torch.Tensor], chosen: torch.Tensor) -> torch.Tensor:
    kinds, before, wanted = batch.kinds, batch.before[:, chosen], batch.wanted[:, chosen]
    jitter = JITTER * torch.randn_like(batch.lamp_features)
    outputs, of_copy, with_lamp = (
        predictor.network(Tensors(), features + jitter, *layers)
        for features in (batch.scene.features, batch.copy_features, batch.lamp_features)
    )
    lamps = LIGHTS.expand(len(outputs), 2, 3)
    around = torch.cat([batch.around[:, chosen], lamps[..., 0]], 1)
    after, lights = render(batch.scene, outputs, torch.cat([before, lamps], 1), around).split(
        [len(chosen), 2], 1
    )
    floor = predictor.bound_settings(Tensors(), batch.scene, outputs, shadows=0.5).floor
    ruled, paired = kinds["night"] | kinds["backlit"], kinds["lol"] | kinds["sice"] | kinds["fivek"]

    # A rule says how bright a pixel should be, and nothing of its colour.
    value = after.amax(2)
    errors = ((value - wanted.amax(2)) ** 2).mean(1), ((after - wanted) ** 2).mean((1, 2))
    each = torch.log(torch.where(ruled, *errors) + torch.where(kinds["lit"], SLACK / 2, SLACK) ** 2)
    each = each + 2 * paired * (0.75 - spread(after) / spread(wanted)).clamp(0, 0.4) ** 2

    # Black stays black. The first pixel of each example is among its darkest.
    black = kinds["night"] * (before[:, 0].amax(1) < 13 / 255)
    each = each + black * torch.log1p(((value[:, 0] * 255 - 15).clamp(min=0) / 8) ** 2)

    # A floor that takes much of a pixel's level loses detail, though the error there is small.
    lost = (floor / (before.amax(2) + 1 / 255)).clamp(max=1)
    each = each + CRUSHING * paired * (lost * lost).mean(1)

    # Lights keep their contrast.
    slope = (lights[:, 1, 0] - lights[:, 0, 0]) / (LIGHTS[1] - LIGHTS[0])
    each = each + 16 * ruled * batch.lit * (0.84 - slope).clamp(min=0) ** 2

    each = each + SAME * ((of_copy - outputs) ** 2).sum(1)

    # A small light that comes and goes must change little, or video pumps.
    each = each + STEADY * ((with_lamp - outputs) ** 2).sum(1)

    # How bright LOL's references are cannot be told from its dark pictures: learn little of it.
    alike = (outputs - outputs[kinds["lol"]].mean(0)) ** 2
    each = each + ALIKE * kinds["lol"] * alike.sum(1)

    for index, (name, (low, high)) in enumerate(predictor.BOUNDS.items()):
        if name in USUAL:
            usual = 2 * (USUAL[name] - low) / (high - low) - 1
            each = (
                each
                + torch.where(ruled | (name in NOISY), 0.3, 0.02) * (outputs[:, index] - usual) ** 2
            )
    return each @ batch.weights + DECAY * sum((layer[:, :-1] ** 2).sum() for layer in layers)


def fit(batch: Batch) -> list[torch.Tensor]:
    torch.manual_seed(0)
    shapes = (HIDDEN, batch.scene.features.shape[1] + 1), (len(predictor.BOUNDS), HIDDEN + 1)
    layers = [(0.15 * torch.randn(shape)).requires_grad_() for shape in shapes]
    optimiser = torch.optim.Adam(layers)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.03, total_steps=STEPS)
    for _ in range(STEPS):
        chosen = torch.randint(1, batch.before.shape[1], (PIXELS,))
        chosen[0] = 0
        optimiser.zero_grad()
        loss(batch, layers, chosen).backward()
        optimiser.step()
        schedule.step()
    return [layer.detach() for layer in layers]


def scores(batch: Batch, layers: list[torch.Tensor]) -> dict[str, torch.Tensor]:
    """The PSNR of each example's sampled pixels, by kind."""
    outputs = predictor.network(Tensors(), batch.scene.features, *layers)
    after = render(batch.scene, outputs, batch.before, batch.around)
    error = ((after - batch.wanted) ** 2).mean((1, 2))
    return {kind: -10 * error[own].log10() for kind, own in batch.kinds.items()}


def show(title: str, found: dict[str, torch.Tensor]) -> None:
    means = (f"{kind} {psnr.mean():.2f}" for kind, psnr in found.items())
    print(f"{title}, dB on sampled pixels: {', '.join(means)}")


def write(layers: list[torch.Tensor]) -> None:
    rows = ([json.dumps([round(x, 3) for x in row]) for row in layer.tolist()] for layer in layers)
    text = "\n], [\n".join(",\n".join(layer) for layer in rows)
    version = predictor.FITTED_VERSION
    predictor.FITTED.write_text(f'{{"version": {version}, "layers": [[\n{text}\n]]}}\n')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    torch.set_num_threads(1)
    fitted, left_out = (Batch(list(examples(part))) for part in split(parser.parse_args().data))
    layers = fit(fitted)
    show("fitted", scores(fitted, layers))
    show("left out", scores(left_out, layers))
    write(layers)


if __name__ == "__main__":
    main()
