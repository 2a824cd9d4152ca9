"""Two models that were trained on daylight, and how they are scored on ExDark's boxes.

`judge` looks at one picture. `score` sums those judgements up once for each row of `counts`, which
says how often each picture counts.
"""

import cv2
import numpy as np
import timm
import torch
from torchvision.ops import box_convert, box_iou
from transformers import DetrForObjectDetection

CLASSES = {
    "bicycle": (2, [444, 671]),
    "boat": (9, [472, 510, 554, 576, 625, 628, 724, 780, 814, 871, 914]),
    "bottle": (44, [440, 720, 737, 898, 907]),
    "bus": (6, [654, 779, 874]),
    "car": (3, [436, 468, 511, 609, 627, 656, 717, 734, 751, 817]),
    "cat": (17, [*range(281, 286)]),
    "chair": (62, [423, 559, 765, 857]),
    "cup": (47, [441, 504, 572, 968]),
    "dog": (18, [*range(151, 269)]),
    "motorbike": (4, [665, 670]),
    "people": (1, []),
    "table": (67, [526, 532]),
}
"""ExDark's classes in its order, each with its number in COCO and its numbers in ImageNet."""
COCO, IMAGENET = zip(*CLASSES.values(), strict=True)


def as_input(images: list[np.ndarray]) -> torch.Tensor:
    """Normalised with ImageNet's mean and spread, as both models were trained."""
    centred = (np.stack(images) / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)
    return torch.from_numpy(centred).float().permute(0, 3, 1, 2)


def scaled(image: np.ndarray, down: float, across: float) -> np.ndarray:
    how = cv2.INTER_AREA if down * across < 1 else cv2.INTER_LINEAR
    return cv2.resize(image, None, fx=across, fy=down, interpolation=how)


def corners(boxes: np.ndarray | torch.Tensor) -> torch.Tensor:
    return box_convert(torch.as_tensor(boxes).double(), "cxcywh", "xyxy")


class Detector:
    """DETR. AP at an overlap of one half, at 101 recalls, classes weighted by their boxes."""

    metric, side = "AP50", 560  # pictures get the area of that square

    def __init__(self) -> None:
        self.network = DetrForObjectDetection.from_pretrained("facebook/detr-resnet-50").eval()

    @torch.inference_mode()
    def judge(self, image: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each detection's class, confidence and whether it is right; and the boxes per class."""
        scale = self.side / np.sqrt(image.shape[0] * image.shape[1])
        output = self.network(as_input([scaled(image, scale, scale)]))
        confidence, guess = output.logits[0].softmax(1)[:, :-1].max(1)
        overlaps = box_iou(corners(output.pred_boxes[0]), corners(boxes[:, 1:])).numpy()
        detections = []
        for index in confidence.argsort(descending=True).tolist():
            if guess[index] in COCO:
                kind = COCO.index(guess[index])
                overlap = overlaps[index] * (boxes[:, 0] == kind)
                if right := overlap.max(initial=0) >= 0.5:
                    overlaps[:, overlap.argmax()] = 0  # a box is found once
                detections.append((kind, float(confidence[index]), right))
        present = np.bincount(boxes[:, 0].astype(int), minlength=len(CLASSES))
        return np.array(detections).reshape(-1, 3), present

    def score(self, judged: list[tuple[np.ndarray, np.ndarray]], counts: np.ndarray) -> np.ndarray:
        detections, present = zip(*judged, strict=True)
        picture = np.repeat(np.arange(len(judged)), [len(found) for found in detections])
        kinds, confidence, right = np.vstack(detections).T
        order, wanted = np.argsort(-confidence, kind="stable"), counts @ np.array(present)
        sums = np.zeros(len(counts))
        for kind in range(len(CLASSES)):
            own = order[kinds[order] == kind]
            for row, times in enumerate(counts[:, picture[own]]):
                hits, boxes = np.cumsum(times * right[own]), wanted[row, kind]
                precision = np.append(hits / np.maximum(np.cumsum(times), 1), 0)
                best = np.maximum.accumulate(precision[::-1])[::-1]
                sums[row] += boxes * best[np.searchsorted(hits, np.linspace(0, boxes, 101))].mean()
        return sums / wanted.sum(axis=1)


class Classifier:
    """ResNet-50 on a crop of each box, choosing among the 11 classes that ImageNet has."""

    metric, side, margin = "Accuracy", 224, 1.15

    def __init__(self) -> None:
        self.network = timm.create_model("resnet50.a1_in1k", pretrained=True).eval()

    @torch.inference_mode()
    def judge(self, image: np.ndarray, boxes: np.ndarray) -> tuple[int, int]:
        """How many crops are named rightly, and how many there are."""
        boxes = boxes[[bool(IMAGENET[int(kind)]) for kind in boxes[:, 0]]]
        if not len(boxes):
            return 0, 0
        shares = corners(boxes[:, 1:] * (1, 1, self.margin, self.margin)).clamp(0, 1).numpy()
        places = (shares * np.tile(image.shape[1::-1], 2)).astype(int)
        crops = [image[top : bottom + 1, left : right + 1] for left, top, right, bottom in places]
        squares = [scaled(crop, *np.divide(self.side, crop.shape[:2])) for crop in crops]
        logits = self.network(as_input(squares))
        best = [logits[:, own].amax(1) if own else logits[:, 0] - torch.inf for own in IMAGENET]
        return int((torch.stack(best, 1).argmax(1).numpy() == boxes[:, 0]).sum()), len(boxes)

    def score(self, judged: list[tuple[int, int]], counts: np.ndarray) -> np.ndarray:
        right, crops = (counts @ np.array(judged)).T
        return right / crops
