package rollup

import (
	"maps"
	"math"
	"math/bits"
	"slices"
)

// precision is the bits that a bucket keeps of a latency, which puts its middle within 3.2% of all that it holds.
const precision = 5

// Histogram counts latencies by the middle of their bucket, in microseconds.
type Histogram map[uint32]int64

func bucket(ms float64) uint32 {
	micros := uint32(min(math.Round(ms*1000), math.MaxUint32))
	drop := max(bits.Len32(micros)-precision, 0)
	return micros>>drop<<drop | 1<<drop>>1
}

// Quantile returns the latency in milliseconds that the share q of all does not exceed, and 0 where there is none.
func (h Histogram) Quantile(q float64) float64 {
	var total int64
	for _, count := range h {
		total += count
	}
	rank := int64(math.Ceil(q * float64(total)))
	for _, micros := range slices.Sorted(maps.Keys(h)) {
		if rank -= h[micros]; rank <= 0 {
			return float64(micros) / 1000
		}
	}
	return 0
}
