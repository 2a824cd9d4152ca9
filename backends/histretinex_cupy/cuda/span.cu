// `Backend.choose_bins`, with a block for each frame.

// `spans` are on offer, widest first. `to_levels` takes a sample to levels, and `to_steps` to
// steps of a level; `scale` gets that for the span chosen.
extern "C" __global__ void __launch_bounds__(THREADS)
    choose_bins(View<Sample> pixels, View<bool> mask, float white, float to_levels, float to_steps,
                View<double> spans, View<double> span, View<float> scale) {
    __shared__ Histogram<1> held;  // pixels by the number of spans that hold them
    __shared__ float bounds[BINS];
    __shared__ unsigned deep;
    const int frame = blockIdx.x, offered = spans.size[0];
    const Picture<Sample> picture = pixels[frame];
    const Picture<bool> marks = mask[frame];
    held.clear();
    if (threadIdx.x < offered) bounds[threadIdx.x] = spans(threadIdx.x) * (TOP + 0.5);
    if (threadIdx.x == 0) deep = 0;
    __syncthreads();

    const int down = max(picture.height / SAMPLES, 1), across = max(picture.width / SAMPLES, 1);
    bool between = false;
    for (int y = threadIdx.x / LANES * down; y < picture.height; y += WARPS * down) {
        for (int x = threadIdx.x % LANES * across; x < picture.width; x += LANES * across) {
            const Pixel pixel = Pixel::at(picture, y, x);
            const float level = pixel.brightness(white) * to_levels;
            if (!(level > 0 && pixel.measured(marks, y, x))) continue;
            between |= fabsf(level - rintf(level)) > OFF_LEVEL * level;
            int holding = 0;
            while (holding < offered && level <= bounds[holding]) ++holding;
            held.count(holding);
        }
    }
    if (between) atomicOr(&deep, 1u);
    __syncthreads();

    if (threadIdx.x) return;
    unsigned lit = 0, beyond = 0;
    for (int k = 0; k <= offered; ++k) lit += held.counters[k];
    double chosen = 1;
    for (int k = 0; k < offered; ++k) {
        beyond += held.counters[k];
        if (deep && beyond <= OUTLIERS * lit) chosen = spans(k);
    }
    span(frame) = chosen;
    scale(frame) = to_steps / (float)chosen;
}
