// `Backend.choose_bins` and `Backend.fit_bins`, with a block for each frame.
// `spans` are the candidates, widest first. `to_levels` takes a sample to levels. `scale` gets the
// factor that takes it to steps of a bin, for the span chosen.

// Counts the lit pixels of `method.span.sample` by the number of bounds that they are within, and
// calls visit(level) for each. The bounds are the spans times `top`.
template <typename Visit>
__device__ const unsigned* count_sample(const Picture<Sample>& picture, const Picture<bool>& marks,
                                        float white, float to_levels, const View<double>& spans,
                                        double top, Visit visit) {
    __shared__ Histogram<1> held;
    __shared__ float bounds[BINS];
    const int offered = spans.size[0];
    held.clear();
    if (threadIdx.x < offered) bounds[threadIdx.x] = spans(threadIdx.x) * top;
    __syncthreads();

    const int down = max(picture.height / SAMPLES, 1), across = max(picture.width / SAMPLES, 1);
    for (int y = threadIdx.x / LANES * down; y < picture.height; y += WARPS * down) {
        for (int x = threadIdx.x % LANES * across; x < picture.width; x += LANES * across) {
            const Pixel pixel = Pixel::at(picture, y, x);
            const float level = pixel.brightness(white) * to_levels;
            if (!(level > 0 && pixel.measured(marks, y, x))) continue;
            visit(level);
            int holding = 0;
            while (holding < offered && level <= bounds[holding]) ++holding;
            held.count(holding);
        }
    }
    return held.counters;
}

// The sum of the threads' values, in thread 0. All that the threads wrote is then visible to it.
__device__ inline double block_sum(double own, double (&scratch)[WARPS]) {
    begin_reduction<double, add>(own, scratch);
    __syncthreads();
    return end_reduction<double, add>(scratch);
}

// `method.span.choose_span`
extern "C" __global__ void __launch_bounds__(THREADS)
    choose_bins(View<Sample> pixels, View<bool> mask, float white, float to_levels,
                View<double> spans, View<double> span, View<float> scale) {
    __shared__ double scratch[WARPS];
    const int frame = blockIdx.x, offered = spans.size[0];
    bool between = false;
    const unsigned* const held =
        count_sample(pixels[frame], mask[frame], white, to_levels, spans, TOP + 0.5,
                     [&](float level) { between |= fabsf(level - rintf(level)) > OFF_LEVEL * level; });
    const bool deep = block_sum(between, scratch) > 0;

    if (threadIdx.x) return;
    unsigned lit = 0, beyond = 0;
    for (int k = 0; k <= offered; ++k) lit += held[k];
    double chosen = 1;
    for (int k = 0; k < offered; ++k) {
        beyond += held[k];
        if (deep && beyond <= OUTLIERS * lit) chosen = spans(k);
    }
    span(frame) = chosen;
    scale(frame) = TOP * FINE / (double)white / chosen;
}

// `method.span.fit_span`
extern "C" __global__ void __launch_bounds__(THREADS)
    fit_bins(View<Sample> pixels, View<bool> mask, float white, float to_levels,
             View<double> spans, View<double> span, View<float> scale) {
    __shared__ double scratch[2][WARPS];
    const int frame = blockIdx.x, offered = spans.size[0];
    double off_level = 0, most = 0;
    const unsigned* const held =
        count_sample(pixels[frame], mask[frame], white, to_levels, spans, TOP / 2.0, [&](float level) {
            off_level += fabsf(level - rintf(level)), most += fminf(level, 1.0f);
        });
    off_level = block_sum(off_level, scratch[0]), most = block_sum(most, scratch[1]);

    if (threadIdx.x) return;
    unsigned lit = 0, beyond = held[0];
    for (int k = 0; k <= offered; ++k) lit += held[k];
    const double deep = ramp(off_level / (most + TINY), DEPTH);
    double fitted = 1;
    for (int k = 1; k < offered; ++k) {
        beyond += held[k];
        fitted *= 1 - 0.5 * deep * ramp((double)beyond / max(lit, 1u), LAMPS);
    }
    span(frame) = fitted;
    scale(frame) = TOP * FINE / (double)white / fitted;
}
