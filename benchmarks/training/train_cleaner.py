"""Train the photo look's cleaner, and write its weights into the package. Needs PyTorch.

    python -m benchmarks.training.train_cleaner DATA [--steps N]

DATA holds `lossless` and `more/lol`, which are trained on, and `lol/tune`, whose scenes are left
out. The network is trained in floats, and then rounded to integers.
"""

import argparse
import time
from pathlib import Path

import array_api_compat.torch as xp
import numpy as np
import torch
from torch.nn import functional

from benchmarks.training.cleaner_examples import SIDE, Picture, examples
from histretinex.method import cleaner, unet
from histretinex.method.noise import join_colour, split_colour
from histretinex.method.unet import LAYERS, Layer

EXAMPLES, STEPS, BATCH, PATCH = 5000, 44_000, 8, 96
LEARNING_RATE, WEIGHT_DECAY = 0.006, 0.02
UNIT = 256
"""The integer that stands for an activation of 1."""
MEANS = 4
"""The feature map that holds fixed means of the input."""
PICTURES = (0, MEANS)
"""The feature maps that hold the picture: four lumas, and then the two chromas."""


def reflection(feature_map: int, chroma: int) -> torch.Tensor:
    """The matrix by which a feature map's channels change when one chroma plane changes sign.

    Weights are tied so that the network commutes with this. So BGR gets the result that RGB gets,
    and grey stays grey. A quarter of the hidden channels swap places for each chroma plane.
    """
    count = LAYERS[feature_map - 1].channels if feature_map else unet.INPUTS
    matrix = torch.eye(count)
    if feature_map in (*PICTURES, len(LAYERS)):
        matrix[4 + chroma] *= -1
    else:
        own = slice(chroma * count // 4, (chroma + 1) * count // 4)
        matrix[own] = matrix[own].flip(0)
    return matrix


class Convolution(torch.nn.Module):  # type: ignore[misc]
    """A `Layer` in floats. Its weights are (inputs * size², channels * upscale²)."""

    def __init__(self, number: int, layer: Layer) -> None:
        super().__init__()
        self.layer = layer
        self.before, self.after = (
            [reflection(which, chroma) for chroma in range(2)] for which in (layer.source, number)
        )
        shape = len(self.before[0]) * layer.size**2, layer.channels * layer.upscale**2
        gain = 0.1 if number == len(LAYERS) else 0.7 if layer.skip else 1.5
        self.weights = torch.nn.Parameter(gain * torch.randn(shape) / shape[0] ** 0.5)
        self.bias = torch.nn.Parameter(0.1 * torch.randn(layer.channels) + 0.05)
        if number == MEANS:
            self.weights = torch.nn.Parameter(_means(), requires_grad=False)
        self.zero_sum = layer.source in PICTURES and number != MEANS

    def tied(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the (inputs, size², upscale², channels) weights and the bias that are used."""
        layer, bias = self.layer, self.bias
        weights = self.weights.view(-1, layer.size**2, layer.upscale**2, layer.channels)
        for before, after in zip(self.before, self.after, strict=True):
            weights = (weights + (before @ weights.flatten(1)).view_as(weights) @ after) / 2
            bias = (bias + bias @ after) / 2
        if self.zero_sum:
            luma, chroma = weights[:4], weights[4:]
            means = luma.mean((0, 1), keepdim=True), chroma.mean(1, keepdim=True)
            weights = torch.cat([luma - means[0], chroma - means[1]])
        return weights, bias

    def forward(self, maps: list[torch.Tensor]) -> torch.Tensor:
        layer, features, (weights, bias) = self.layer, maps[self.layer.source], self.tied()
        if layer.upscale > 1:
            kernel = weights[:, 0].transpose(1, 2).unflatten(2, (2, 2))
            sums = functional.conv_transpose2d(features, kernel, stride=2)
        else:
            kernel = weights[:, :, 0].permute(2, 0, 1).unflatten(2, (layer.size, layer.size))
            if self.zero_sum:
                features = functional.pad(features, [1] * 4, mode="replicate")
            padding = int(layer.size == 3 and not self.zero_sum)
            sums = functional.conv2d(features, kernel, stride=layer.stride, padding=padding)
        if layer.skip is not None:
            sums = sums + maps[layer.skip]
        largest = unet.LARGEST / UNIT
        if layer.linear:
            return functional.hardtanh(sums, -largest, largest)
        bias = bias[:, None, None]
        return functional.hardtanh(sums + bias, 0, largest) - bias.relu()

    def rounded(self) -> unet.Parameters:
        """Round to the largest integers whose sums stay exact in float32."""
        layer, (weights, bias) = self.layer, (x.detach().double().numpy() for x in self.tied())
        scale = np.maximum(np.abs(weights).sum(axis=(0, 1)), 1e-6) / (0.9 * 2**24 / unet.LARGEST)
        scale = scale.astype(np.float32)
        weights = np.rint(weights / scale)
        if self.zero_sum:
            weights[0, 4] -= weights[:4].sum(axis=(0, 1))
            weights[4:, 4] -= weights[4:].sum(axis=1)
        bias = np.rint(bias * UNIT) * (not layer.linear)
        lowest = np.full_like(bias, -unet.LARGEST) if layer.linear else np.minimum(-bias, 0)
        weights = weights.swapaxes(0, 1).reshape(self.weights.shape)
        weights, bias, lowest = (x.astype(np.int16) for x in (weights, np.minimum(bias, 0), lowest))
        return unet.Parameters(weights, scale.ravel(), bias, lowest)


def _means() -> torch.Tensor:
    """Weights that give the mean luma of each quarter of 4×4 cells, and their mean chroma."""
    weights = torch.zeros(unet.INPUTS, 4, 4, 8)
    for quarter in range(4):
        top, left = 2 * (quarter // 2), 2 * (quarter % 2)
        weights[:4, top : top + 2, left : left + 2, quarter] = 1 / 16
    weights[4, :, :, 4] = weights[5, :, :, 5] = 1 / 16
    return weights.view(-1, 8)


class Cleaner(torch.nn.ModuleList):  # type: ignore[misc]
    """`method.cleaner` at full strength, on (N, 3, H, W) luma and chroma of companded levels."""

    def __init__(self) -> None:
        super().__init__(Convolution(index + 1, layer) for index, layer in enumerate(LAYERS))

    def forward(self, planes: torch.Tensor) -> torch.Tensor:
        blocks = functional.pixel_unshuffle(planes, 2).unflatten(1, (3, 4))
        means = blocks.mean(2)
        cells = torch.cat([blocks[:, 0] - cleaner.CENTRE / UNIT, means[:, 1:]], 1)
        maps = [cells.contiguous(memory_format=torch.channels_last)]
        for convolution in self:
            maps.append(convolution(maps))
        outputs = maps[-1].contiguous()
        shifts = outputs[:, [0, 1, 2, 3, *[4] * 4, *[5] * 4]].unflatten(1, (3, 4))
        shares = cleaner.smoothing_share(xp, outputs[:, [6, 7, 7], None] * UNIT)
        blocks = blocks + shifts - shares * (blocks - means[:, :, None])
        return functional.pixel_shuffle(blocks.flatten(1, 2), 2)


def companded(levels: torch.Tensor) -> torch.Tensor:
    """(N, H, W, 3) levels as the network's (N, 3, H, W) luma and chroma."""
    roots = (levels.float() + unet.OFFSET).sqrt()
    return torch.stack(split_colour(list(roots.unbind(3))), 1)


def loss(result: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
    """Errors in values and gradients, lost structure and blocks, as they show after the gain."""
    black = unet.OFFSET**0.5
    key = (clean[:, :1].mean((2, 3), keepdim=True) - black).clamp(min=0) + 0.45
    near = (functional.avg_pool2d(clean[:, :1], 4) - black).clamp(min=0)
    slope = functional.interpolate(0.45 / (0.6 * key + 0.4 * near), scale_factor=4)
    error = (result - clean) * slope
    luma, chroma = error[:, :1], functional.avg_pool2d(error[:, 1:], 2)
    total = 0.5 * torch.stack(join_colour(list(error.unbind(1)))).abs().mean()
    coarse_luma, coarse_chroma = functional.avg_pool2d(luma, 4), functional.avg_pool2d(chroma, 2)
    for plane, weight in (luma, 0.5), (coarse_luma, 0.3), (chroma, 1.2), (coarse_chroma, 0.6):
        total = total + weight * (plane.diff(dim=2).abs().mean() + plane.diff(dim=3).abs().mean())

    # Stars and small lamps are too few pixels to count otherwise.
    peaks = clean[:, :1] - functional.avg_pool2d(clean[:, :1], 5, 1, 2, count_include_pad=False)
    total = total + 6 * ((peaks - 0.7).clamp(0, 1) * luma.abs()).mean()

    # SSIM's contrast and structure terms. Without them faint texture is smoothed away.
    def variance(plane: torch.Tensor) -> torch.Tensor:
        return functional.avg_pool2d(plane * plane, 5) - functional.avg_pool2d(plane, 5) ** 2

    ours, theirs = ((x[:, :1] - black) * slope for x in (result, clean))
    total = total + 0.25 * (variance(luma) / (variance(ours) + variance(theirs) + 0.03**2)).mean()
    for turned in (ours, theirs), (ours.mT, theirs.mT):
        total = total + 0.02 * torch.sub(*map(_steps_by_phase, turned)).norm(dim=1).mean()
    return total


def _steps_by_phase(plane: torch.Tensor) -> torch.Tensor:
    """The mean step at each of the eight places in a block, over that at all. Blocks raise one."""
    steps = plane[:, 0, :, : PATCH - 7].diff().abs().mean(1).unflatten(1, (-1, 8)).mean(1)
    return (steps - steps.mean(1, keepdim=True)) / (steps.mean(1, keepdim=True) + 0.001)


def orthogonalised(gradient: torch.Tensor) -> torch.Tensor:
    """Bring all singular values near 1, by the Newton-Schulz steps of Muon (Jordan, 2024)."""
    x = gradient / (gradient.norm() + 1e-12)
    for _ in range(5):
        gram = x.T @ x
        x = 3.4445 * x + x @ (2.0315 * gram @ gram - 4.775 * gram)
    return x


def train(noisy: Picture, clean: Picture, steps: int) -> Cleaner:
    """Muon moves the weights, and Adam the biases."""
    torch.manual_seed(0)
    model, random, start = Cleaner(), np.random.default_rng(0), time.monotonic()
    matrices = [layer.weights for layer in model if layer.weights.requires_grad]
    momenta = [torch.zeros_like(matrix) for matrix in matrices]
    adam, mean_loss = torch.optim.Adam([layer.bias for layer in model]), 0.0
    for step in range(steps):
        chosen = random.integers(len(noisy), size=BATCH)
        top, left = random.integers(SIDE - PATCH + 1, size=2)
        pair = np.stack([x[chosen, top : top + PATCH, left : left + PATCH] for x in (noisy, clean)])
        pair = torch.from_numpy(pair).flip([axis for axis in (2, 3) if random.random() < 0.5])
        before, wanted = map(companded, pair.transpose(2, 3) if step % 2 else pair)
        model.zero_grad()
        (cost := loss(model(before), wanted)).backward()
        rate = LEARNING_RATE * min((step + 1) / 100, 1 - step / steps)
        adam.param_groups[0]["lr"] = rate / 5
        adam.step()
        with torch.no_grad():
            for matrix, momentum in zip(matrices, momenta, strict=True):
                momentum.lerp_(matrix.grad, 0.05)
                matrix -= rate * (
                    orthogonalised(matrix.grad.lerp(momentum, 0.95)) + WEIGHT_DECAY * matrix
                )
        mean_loss += cost.item() / 500
        if step % 500 == 499:
            print(f"step {step + 1}: loss {mean_loss:.4f}, {time.monotonic() - start:.0f} s")
            mean_loss = 0.0
    return model


def write(model: Cleaner, path: Path) -> None:
    arrays = {
        f"{name}{index}": array
        for index, layer in enumerate(model)
        for name, array in layer.rounded()._asdict().items()
    }
    np.savez_compressed(path, version=unet.WEIGHTS_VERSION, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("-o", "--output", type=Path, default=unet.WEIGHTS_FILE)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    write(train(*examples(arguments.data, EXAMPLES), arguments.steps), arguments.output)


if __name__ == "__main__":
    main()
