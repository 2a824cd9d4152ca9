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

// Blurs down the columns, and clears the (N, 256) counts. `coverage` may be left out.
extern "C" __global__ void __launch_bounds__(THREADS)
    blur_columns(View<float> mean, View<float> coverage, View<float> taps, View<float> mean_out,
                 View<float> coverage_out, View<unsigned long long> light_counts,
                 View<unsigned long long> reflectance_counts) {
    const FrameBlock block(mean.size[0]);
    if (block.index == 0) {
        light_counts(block.frame, threadIdx.x) = reflectance_counts(block.frame, threadIdx.x) = 0;
    }
    const auto down_columns = [&](const Picture<float>& from, const Picture<float>& to) {
        block.for_each_place(from.height, from.width, [&](int y, int x) {
            to(y, x) = blur(taps, y, from.height, [&](int k) { return from(k, x); });
        });
    };
    down_columns(mean[block.frame], mean_out[block.frame]);
    if (coverage.data) down_columns(coverage[block.frame], coverage_out[block.frame]);
}

// Blurs what that left along the rows, and adds to the counts.
extern "C" __global__ void __launch_bounds__(THREADS)
    count_priors(View<float> mean, View<float> coverage, View<float> centre, View<float> taps,
                 View<unsigned long long> light_counts,
                 View<unsigned long long> reflectance_counts) {
    __shared__ Histogram<8> lights, reflectances;
    const FrameBlock block(centre.size[0]);
    const Picture<float> centres = centre[block.frame];
    const Picture<float> means = mean[block.frame], covered = coverage[block.frame];
    lights.clear();
    reflectances.clear();
    __syncthreads();

    block.for_each_place(centres.height, centres.width, [&](int y, int x) {
        const auto along_row = [&](const Picture<float>& grid) {
            return blur(taps, x, centres.width, [&](int k) { return grid(y, k); });
        };
        const float brightness = centres(y, x);
        if (!(brightness > 0)) return;
        float light = along_row(means);
        if (coverage.data) light /= fmaxf(along_row(covered), TINY);
        lights.count((int)rintf(fminf(light, TOP)));
        reflectances.count((int)rintf(fminf(brightness / fmaxf(light, TINY) * TOP, TOP)));
    });
    __syncthreads();

    lights.add_to(light_counts, block.frame);
    reflectances.add_to(reflectance_counts, block.frame);
}
