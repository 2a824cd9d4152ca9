// The cleaner's feature maps, laid out as `unet_layout.py` says.

// Two channels. They are stored as float16, which holds every integer up to 2048.
struct Pair {
    float both[2];
};

// Scaling by 2^112 moves an exponent between float16's range and float32's.
__device__ inline Pair unpack(unsigned word) {
    const auto value = [](int high) { return __uint_as_float(high >> 3 & 0x8fffe000) * 0x1p112f; };
    return {value(word << 16), value(word)};
}

// The values are integers that float16 holds.
__device__ inline unsigned pack(float first, float second) {
    const auto high = [](float value) {
        const unsigned bits = __float_as_uint(value * 0x1p-112f);
        return bits << 3 | (bits & 0x80000000);
    };
    return __byte_perm(high(first), high(second), 0x7632);
}

// GROUP channels of one position.
struct alignas(16) Features {
    unsigned words[GROUP / 2];

    __device__ float operator[](int c) const { return unpack(words[c / 2]).both[c % 2]; }

    // Rounds the values to integers, ties to even.
    __device__ static Features of(const float (&values)[GROUP]) {
        Features features;
#pragma unroll
        for (int c = 0; c < GROUP; c += 2)
            features.words[c / 2] = pack(rintf(values[c]), rintf(values[c + 1]));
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
