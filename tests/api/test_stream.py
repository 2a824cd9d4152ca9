import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from tests.pictures import photo, read, room, shot

SIZE = (100, 150)


def film(exposures, noise=1.0):
    return [shot(room(x, SIZE), noise, seed) for seed, x in enumerate(exposures)]


def means(frames):
    return np.array([frame.mean() for frame in frames])


def flicker(scene, level=255, **settings):
    """How far the rest moves while a patch of 4% of the frame blinks every two frames."""
    tall, wide = (size // 5 for size in scene.shape[:2])
    frames = [shot(scene, 2, seed) for seed in range(40)]
    for number, frame in enumerate(frames):
        if number // 2 % 2:
            frame[:tall, :wide] = level
    return np.ptp(means(x[tall:] for x in hr.enhance_stream(frames, **settings))[10:])


@pytest.mark.parametrize("level", [200, 255])
def test_a_blinking_light_does_not_move_the_rest(level):
    scene = room(0.1, SIZE)
    assert flicker(scene, level) <= min(2, 0.5 * flicker(scene, level, smoothing=0))


def test_a_blinking_light_in_real_scenes(data):
    for path in sorted(data.glob("lol/tune/low/*"))[::12]:
        assert flicker(read(path)[::2, ::2]) <= 2, path.name


@pytest.mark.parametrize(
    ("before", "after"),
    [(room(0.08), room()), (room(), room(0.08)), (room(0.08), photo(0.8)), (room(0), room(0.1))],
    ids=["dark to lit", "lit to dark", "dark to dusk", "black to dark"],
)
def test_a_cut_starts_afresh(before, after):
    frames = [shot(before)] * 20 + [shot(after)] * 2
    *_, last = hr.enhance_stream(frames)
    assert np.abs(last.astype(int) - hr.enhance(frames[-1])).max() <= 5


def test_a_slow_change_of_light_is_followed():
    frames = film(np.geomspace(0.08, 0.16, 200))
    found = means(hr.enhance_stream(frames))
    assert np.abs(found - means(hr.enhance_batch(frames))).max() < 5
    assert np.abs(np.diff(found)).max() < 1


def test_smoothing_is_a_time_constant():
    frames = film([0.1] * 40 + [0.108] * 9, noise=1.5)
    probe = means(frame[:5] for frame in hr.enhance_stream(frames, smoothing=8))
    start = hr.analyze(frames[39]).apply(frames[47])[:5].mean()
    end = hr.enhance(frames[47])[:5].mean()
    assert (probe[47] - end) / (start - end) == pytest.approx(1 / np.e, abs=0.15)


def test_it_is_lazy_and_has_no_delay():
    taken = []

    def camera():
        buffer = film([0.1])[0]
        for number in itertools.count():
            taken.append(number)
            yield buffer

    stream = hr.enhance_stream(camera())
    assert taken == []
    for count in (1, 2, 3):
        next(stream)
        assert len(taken) == count


@pytest.mark.usefixtures("cpu")
def test_batching_changes_nothing():
    frames = film([0.1, 0.11, 0.1, 0.9, 0.3] * 8)
    wanted = list(hr.enhance_stream(frames))
    assert_array_equal(list(hr.enhance_stream(frames, batch_size=7)), wanted)
    assert_array_equal(hr.enhance_batch(np.stack(frames), smoothing=12), wanted)
    assert_array_equal(list(hr.enhance_stream(frames, smoothing=0)), hr.enhance_batch(frames))


def test_deep_frames_are_steady_while_their_span_changes():
    frames = [np.rint(room(x, SIZE) * 257).astype(np.uint16) for x in np.geomspace(0.1, 0.2, 60)]
    assert len({hr.analyze(frames[index]).levels[-1] for index in (0, -1)}) == 2
    assert np.abs(np.diff(means(hr.enhance_stream(frames)) / 257)).max() < 1.5


@pytest.mark.parametrize(
    ("frames", "settings", "error", "message"),
    [
        ([], {"smoothing": -1}, ValueError, "smoothing.*0 or more"),
        ([], {"batch_size": 0}, ValueError, "batch_size"),
        (photo(), {}, ValueError, "one picture.*use enhance"),
        ("clip.mp4", {}, TypeError, "enhance_files"),
    ],
)
def test_misuse_is_refused_at_the_call(frames, settings, error, message):
    with pytest.raises(error, match=message):
        hr.enhance_stream(frames, **settings)
