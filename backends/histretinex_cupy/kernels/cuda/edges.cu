// `method.regions.join_edges`: a block for each frame, and a thread for each region.

extern "C" __global__ void __launch_bounds__(THREADS)
    join_edges(RegionCurves regions, View<float> centre, RegionCurves joined) {
    __shared__ double scratch[2][WARPS];
    const int frame = blockIdx.x, last = centre.size[2] - 1;
    double beside = 0, across = 0;
    for (int y = threadIdx.x; y < centre.size[1]; y += THREADS) {
        const auto apart = [&](int a, int b) {
            return fabs((double)centre(frame, y, a) - centre(frame, y, b));
        };
        beside += (apart(0, 1) + apart(last, last - 1)) / 2, across += apart(0, last);
    }
    begin_reduction<double, add>(beside, scratch[0]);
    begin_reduction<double, add>(across, scratch[1]);
    __syncthreads();
    const double ratio =
        end_reduction<double, add>(scratch[1]) / (end_reduction<double, add>(scratch[0]) + TINY);
    const float share = 0.5 * ramp(ratio, SEAM_RATIOS);

    const int y = threadIdx.x / SIDE, x = threadIdx.x % SIDE;
    const bool edge = x == 0 || x == SIDE - 1;
    const auto join = [&](const View<float>& from, const View<float>& to) {
        for (int k = 0; k < KNOTS - 1; ++k) {
            const float own = from(frame, y, x, k);
            to(frame, y, x, k) = edge ? own + share * (from(frame, y, SIDE - 1 - x, k) - own) : own;
        }
    };
    join(regions.slope, joined.slope);
    join(regions.offset, joined.offset);
}
