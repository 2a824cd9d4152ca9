// The cleaner's feature maps, laid out as `unet_layout.py` says.

// GROUP channels of one position. Each is stored with 2^15 added, so that placing its bits in a
// float's mantissa converts it, far more quickly than a conversion does.
struct alignas(16) Features {
    unsigned words[GROUP / 2];

    __device__ float operator[](int c) const {
        const unsigned bits = __byte_perm(words[c / 2], 0x4b000000, c % 2 ? 0x7632 : 0x7610);
        return __uint_as_float(bits) - (0x1p23f + 0x1p15f);
    }

    // Rounds the values to integers, ties to even.
    __device__ static Features of(const float (&values)[GROUP]) {
        const auto bits = [&](int c) { return __float_as_uint(values[c] + (0x1.8p23f + 0x1p15f)); };
        Features features;
#pragma unroll
        for (int c = 0; c < GROUP; c += 2)
            features.words[c / 2] = __byte_perm(bits(c), bits(c + 1), 0x5410);
        return features;
    }
};

// One map of a frame. The `workspace` has a place for each square of PERIOD pixels.
struct FeatureMap {
    Features* data;
    int height, width;

    __device__ FeatureMap(const Picture<Features>& workspace, int start, int side)
        : data((Features*)workspace.data + (long long)start * workspace.height * workspace.width),
          height(workspace.height * side),
          width(workspace.width * side) {}

    __device__ Features& operator()(int y, int x, int group = 0) const {
        return data[((long long)group * height + y) * width + x];
    }
};
