// `method.local.apply_tone`: tone the `cleaned` colours, or without those the pixels' own.

// `cleaned` and `out` hold the rows from `first_row` on, as in `apply_local`.
extern "C" __global__ void __launch_bounds__(THREADS)
    apply_tone(View<Sample> pixels, View<float> cleaned, float white, int first_row, int above,
               int below, GlobalCurve curve, RegionCurves regions, RenderSettings render,
               View<Sample> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame;
    const Picture<Sample> picture = pixels[frame];
    const Picture<float> given = cleaned[frame];
    const Picture<Sample> target = out[frame];
    const ToneMapping tone = {curve, regions, render, target, frame, above, below, white};
    const float to_share = 1 / white;
    block.for_each_place(target.height, target.width, [&](int y, int x) {
        const Pixel pixel = Pixel::at(picture, first_row + y, x);
        float colours[3];
#pragma unroll
        for (int c = 0; c < 3; ++c)
            colours[c] = cleaned.data ? given(y, x, c % COLOURS) : pixel[c] * to_share;
        tone.write(split(colours), pixel, y, x);
    });
}
