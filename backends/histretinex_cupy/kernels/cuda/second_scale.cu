// The passes of `method.second_scale` over pixels. Beyond an edge, the last value repeats.

// `block_means` of each colour. If `out` has room for one more value, it is the block's `detail`.
extern "C" __global__ void __launch_bounds__(THREADS)
    describe_blocks(View<Sample> pixels, float to_share, View<float> scale, View<float> out) {
    const FrameBlock block(out.size[0]);
    const Picture<Sample> picture = pixels[block.frame];
    const Picture<float> target = out[block.frame];
    block.for_each_place(target.height, target.width, [&](int y, int x) {
        float means[3] = {}, mean_square = 0;
#pragma unroll
        for (int k = 0; k < BLOCK * BLOCK; ++k) {
            const Pixel pixel = Pixel::at(picture, min(y * BLOCK + k / BLOCK, picture.height - 1),
                                          min(x * BLOCK + k % BLOCK, picture.width - 1));
            const float luma = split(pixel)[LUMA] * to_share;
            mean_square += luma * luma * (1.0f / (BLOCK * BLOCK));
#pragma unroll
            for (int c = 0; c < COLOURS; ++c) means[c] += pixel[c];
        }
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) target(y, x, c) = means[c] *= to_share / (BLOCK * BLOCK);
        if (out.size[3] > COLOURS)
            target(y, x, COLOURS) = detail(split(means)[LUMA], mean_square, scale(block.frame));
    });
}

// Adds the `enlarge`d shifts to the rows of `fine` from `first_row` on. `out` may be those rows.
extern "C" __global__ void __launch_bounds__(THREADS)
    add_shifts(View<Sample> fine, View<float> shifts, int first_row, View<float> out) {
    const FrameBlock block(out.size[0]);
    const Picture<Sample> picture = fine[block.frame];
    const Picture<float> grid = shifts[block.frame], target = out[block.frame];
    block.for_each_place(target.height, target.width, [&](int y, int x) {
        const Between<BLOCK> row(first_row + y, grid.height), column(x, grid.width);
        const Pixel pixel = Pixel::at(picture, first_row + y, x);
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) {
            const auto shift = [&](int down, int across) { return grid(down, across, c); };
            target(y, x, c) = pixel[c] + bilinear(row, column, shift);
        }
    });
}
