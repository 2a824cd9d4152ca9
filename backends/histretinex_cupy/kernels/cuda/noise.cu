// `Backend.measure_noise`: a block for each frame, and a thread for each patch. Places beyond
// a frame's patches get a level of 0, and so no weight.

static_assert(PATCHES * PATCHES <= THREADS, "a block has a thread for each patch");

extern "C" __global__ void __launch_bounds__(THREADS)
    measure_noise(View<Sample> pixels, View<bool> mask, float to_levels, View<double> level,
                  View<double> luma, View<double> chroma, View<double> warm, View<double> purple) {
    const int frame = blockIdx.x, patch = threadIdx.x;
    if (patch >= PATCHES * PATCHES) return;
    const Picture<Sample> picture = pixels[frame];
    const Picture<bool> marks = mask[frame];
    const int down = min(picture.height / (2 * SIDE), PATCHES);
    const int across = min(picture.width / (2 * SIDE), PATCHES);

    Colour sum = {}, squares = {}, above[SIDE] = {};
    bool measured = true;
    for (int row = 0; row < SIDE && patch < down * across; ++row) {
        const int y = patch / across * (picture.height / down) + 2 * row;
        Colour before = {};
#pragma unroll
        for (int column = 0; column < SIDE; ++column) {
            const int x = patch % across * (picture.width / across) + 2 * column;
            const Pixel pixel = Pixel::at(picture, y, x);
            const Colour own = split(pixel).times(to_levels, to_levels);
            const Colour step = own - above[column], mixed = step - before;
            const Colour squared = {mixed[0] * mixed[0], mixed[1] * mixed[1], mixed[2] * mixed[2]};
            if (row && column) squares = squares + squared;
            sum = sum + own;
            measured &= pixel.measured(marks, y, x);
            above[column] = own, before = step;
        }
    }
    constexpr int DIVISOR = 4 * (SIDE - 1) * (SIDE - 1);
    level(frame, patch) = measured ? sum[LUMA] / (SIDE * SIDE) : 0;
    warm(frame, patch) = sum[WARM] / (SIDE * SIDE);
    purple(frame, patch) = sum[PURPLE] / (SIDE * SIDE);
    luma(frame, patch) = squares[LUMA] / DIVISOR;
    chroma(frame, patch) =
        (COLOURS == 1 ? squares[LUMA] : (squares[WARM] + squares[PURPLE]) / 2) / DIVISOR;
}
