// `method.thumbnail.survey`, with a block for each frame. `coverage` and `mean` may be left out.

extern "C" __global__ void __launch_bounds__(THREADS)
    survey_thumbnail(View<float> colours, View<float> coverage, View<double> span,
                     View<long long> counts, View<float> mean, View<float> centre) {
    __shared__ Histogram<16> histogram;
    const int frame = blockIdx.x, last = colours.size[3] - 1;
    const float to_bins = TOP / span(frame);
    histogram.clear();
    __syncthreads();
#pragma unroll 4
    for (int cell = threadIdx.x; cell < SIDE * SIDE; cell += THREADS) {
        const int y = cell / SIDE, x = cell % SIDE;
        const auto colour = [&](int c) { return colours(frame, y, x, c); };
        const float level = fminf(fmaxf(fmaxf(colour(0), colour(last / 2)), colour(last)) * to_bins, TOP);
        const int lower = (int)fminf(fmaxf(level, 0.0f), TOP - 1);
        const unsigned onward = __float2int_rn((level - lower) * STEPS);
        histogram.count(lower, STEPS - onward);
        histogram.count(lower + 1, onward);
        centre(frame, y, x) = level;
        if (coverage.data) mean(frame, y, x) = level * coverage(frame, y, x);
    }
    __syncthreads();
    counts(frame, threadIdx.x) = threadIdx.x ? histogram.total() : 0;
}

// `method.thumbnail.sample_colours`, with a block for each frame.
extern "C" __global__ void __launch_bounds__(THREADS)
    sample_colours(View<float> colours, int step, View<double> sample) {
    const int frame = blockIdx.x, across = (SIDE - step / 2 - 1) / step + 1;
    for (int k = threadIdx.x; k < across * across; k += THREADS) {
        const int y = k / across * step + step / 2, x = k % across * step + step / 2;
        for (int c = 0; c < colours.size[3]; ++c) sample(frame, k, c) = colours(frame, y, x, c);
    }
}
