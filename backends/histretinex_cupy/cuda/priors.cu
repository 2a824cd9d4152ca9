// `method.priors.count_priors`: blur the cells into L0, and count L0 and B / L0.

// The blur at place `middle` of a line of `size` values, mirrored at its ends, first tap first.
template <typename Read>
__device__ float blur(const View<float>& taps, int middle, int size, Read read) {
    float sum = 0;
    for (int k = 0; k < taps.size[0]; ++k) {
        int place = middle + k - taps.size[0] / 2;
        while (place < 0 || place >= size) place = place < 0 ? -1 - place : 2 * size - 1 - place;
        sum += read(place) * taps(k);
    }
    return sum;
}

// `blurred` is (2, N, h, w) for the mean and the coverage, or (1, N, h, w) without a coverage.
extern "C" __global__ void __launch_bounds__(THREADS)
    blur_columns(View<float> mean, View<float> coverage, View<float> taps, View<float> blurred) {
    const int height = mean.size[1];
    for_each_place(mean.size[0], height, mean.size[2], [&](int frame, int y, int x) {
        blurred(0, frame, y, x) = blur(taps, y, height, [&](int k) { return mean(frame, k, x); });
        if (!coverage.data) return;
        blurred(1, frame, y, x) =
            blur(taps, y, height, [&](int k) { return coverage(frame, k, x); });
    });
}

// Blurs along the rows, and adds to the zeroed (N, 256) counts.
extern "C" __global__ void __launch_bounds__(THREADS)
    count_priors(View<float> blurred, View<float> centre, View<float> taps,
                 View<unsigned long long> light_counts,
                 View<unsigned long long> reflectance_counts) {
    __shared__ Histogram<8> lights, reflectances;
    const int width = centre.size[2];
    lights.clear();
    reflectances.clear();
    __syncthreads();

    for_each_place(centre.size[0], centre.size[1], width, [&](int frame, int y, int x) {
        const auto along_row = [&](int plane) {
            return blur(taps, x, width, [&](int k) { return blurred(plane, frame, y, k); });
        };
        const float brightness = centre(frame, y, x);
        if (!(brightness > 0)) return;
        const float light =
            blurred.size[0] == 1 ? along_row(0) : along_row(0) / fmaxf(along_row(1), TINY);
        lights.count((int)rintf(fminf(light, TOP)));
        reflectances.count((int)rintf(fminf(brightness / fmaxf(light, TINY) * TOP, TOP)));
    });
    __syncthreads();

    lights.add_to(light_counts);
    reflectances.add_to(reflectance_counts);
}
