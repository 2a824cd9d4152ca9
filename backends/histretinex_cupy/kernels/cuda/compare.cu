// The two passes of `method.temporal_denoise` over the pixels of one frame. A warp takes
// 32 neighbours in a row, and so whole cells.

// `compare_frames`: a thread sums down one column of a cell, and the warp then sums across.
extern "C" __global__ void __launch_bounds__(THREADS)
    compare_frames(View<Sample> pixels, View<float> mean, int cell, View<float> coarse,
                   View<float> fine) {
    const Picture<Sample> picture = pixels[0];
    const int whole_warps = (picture.width + LANES - 1) / LANES * LANES;
    FrameBlock(1).for_each_place(coarse.size[1], whole_warps, [&](int row, int x) {
        float sums[COLOURS] = {}, squares = 0;
        const int column = min(x, picture.width - 1);
        for (int k = 0; k < cell; ++k) {
            const int y = min(row * cell + k, picture.height - 1);
            const Pixel pixel = Pixel::at(picture, y, column);
#pragma unroll
            for (int c = 0; c < COLOURS; ++c) {
                const float difference = pixel[c] - mean(0, y, column, c);
                sums[c] += difference, squares += difference * difference;
            }
        }
        const auto across = [&](float sum) {
            for (int apart = 1; apart < cell; apart *= 2) sum += __shfl_xor_sync(ALL_LANES, sum, apart);
            return sum;
        };
        float squared_sums = 0;
#pragma unroll
        for (float& sum : sums) sum = across(sum), squared_sums += sum * sum;
        squares = across(squares);
        if (x % cell == 0 && x < picture.width)
            coarse(0, row, x / cell) = squared_sums, fine(0, row, x / cell) = squares;
    });
}

extern "C" __global__ void __launch_bounds__(THREADS)
    blend_frames(View<Sample> pixels, View<float> mean, View<float> kept, int cell, View<float> out) {
    const Picture<Sample> picture = pixels[0];
    FrameBlock(1).for_each_place(picture.height, picture.width, [&](int y, int x) {
        const Pixel pixel = Pixel::at(picture, y, x);
        const float share = kept(0, y / cell, x / cell);
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) out(0, y, x, c) = pixel[c] + share * (mean(0, y, x, c) - pixel[c]);
    });
}
