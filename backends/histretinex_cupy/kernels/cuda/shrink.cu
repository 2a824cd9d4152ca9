// `Backend.shrink`: a thread for each cell of the thumbnail. It sums in NumPy's order.

// `method.thumbnail.places`, along an axis of so many pixels.
struct Places {
    int size, each;

    __device__ explicit Places(int size) : size(size), each(min((size - 1) / SIDE + 1, SAMPLES)) {}

    __device__ int operator()(int cell, int k) const {
        const unsigned index = cell * each + k, within = size > SIDE * each ? index * 39 % 64 : 32;
        return unsigned((index * 64ull + within) * size / (64 * SIDE)) / each;
    }
};

// `coverage` may be left out.
extern "C" __global__ void __launch_bounds__(THREADS)
    shrink(View<Sample> pixels, View<bool> mask, float white, View<float> colours,
           View<float> coverage) {
    const FrameBlock block(pixels.size[0]);
    const int cell = block.index * THREADS + threadIdx.x, y = cell / SIDE, x = cell % SIDE;
    const Picture<Sample> picture = pixels[block.frame];
    const Picture<bool> marks = mask[block.frame];
    const Places rows(picture.height), columns(picture.width);
    float sums[COLOURS] = {}, count = 0;
    for (int across = 0; across < columns.each; ++across) {
        const int column = columns(x, across);
        float tall[COLOURS] = {};
        for (int down = 0; down < rows.each; ++down) {
            const int row = rows(y, down);
            const Pixel pixel = Pixel::at(picture, row, column);
            if (!pixel.measured(marks, row, column)) continue;
            count += 1;
#pragma unroll
            for (int c = 0; c < COLOURS; ++c) tall[c] += pixel[c];
        }
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) sums[c] += tall[c];
    }
    const float to_mean = 1 / (fmaxf(count, TINY) * white);
#pragma unroll
    for (int c = 0; c < COLOURS; ++c) colours(block.frame, y, x, c) = sums[c] * to_mean;
    if (coverage.data) coverage(block.frame, y, x) = count * (1.0f / (rows.each * columns.each));
}
