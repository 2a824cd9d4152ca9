"""Brighten a folder's JPEGs inside DataLoader workers.

python examples/torch_dataloader.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageOps

from histretinex_torch import Enhance


class Photos(torch.utils.data.Dataset):
    def __init__(self, folder, transform):
        self.paths, self.transform = sorted(Path(folder).glob("*.jpg")), transform

    def __len__(self):
        return len(self.paths)

    def __getitem__(self, index):
        with Image.open(self.paths[index]) as photo:
            square = ImageOps.fit(photo.convert("RGB"), (224, 224))
        return self.transform(torch.from_numpy(np.array(square)).permute(2, 0, 1))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    photos = Photos(sys.argv[1], Enhance(look="machine"))
    for batch in torch.utils.data.DataLoader(photos, batch_size=16, num_workers=2):
        print(f"{len(batch)} of shape {tuple(batch.shape[1:])}, mean {batch.float().mean():.0f}")
