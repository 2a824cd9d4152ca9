// The network's input, as `method.cleaner._changes` makes it.

extern "C" __global__ void __launch_bounds__(THREADS)
    encode_cells(View<Sample> pixels, float to_share, Cleaning cleaning, View<Features> workspace) {
    const FrameBlock block(pixels.size[0]);
    const Picture<Sample> picture = pixels[block.frame];
    const FeatureMap input(workspace[block.frame], 0, PERIOD / 2);
    const float scale = cleaning.scale(block.frame);
    block.for_each_place(input.height, input.width, [&](int y, int x) {
        const Cell cell(picture, y, x, to_share, scale);
        const auto luma = [&](int k) { return cell.planes[k][LUMA] * STEPS - CENTRE; };
        input(y, x) = Features::of({luma(0), luma(1), luma(2), luma(3), cell.mean[WARM] * STEPS,
                                    cell.mean[PURPLE] * STEPS});
    });
}
