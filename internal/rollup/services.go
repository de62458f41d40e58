package rollup

import (
	"cmp"
	"maps"
	"math"
	"math/bits"
	"slices"

	"sbiscope/analyze"
	"sbiscope/store"
)

// maxOperations bounds the operations that one batch counts by name. All APIs of a core together have fewer, but
// a scanner, or an ID that is not known for one, makes a new operation of every request.
const maxOperations = 512

// The names for what is no single operation. That of a real one has a space after its method.
const (
	UnknownOperation = "unknown"
	OtherOperations  = "other"
)

// Operation names what a trace asked for.
func Operation(t *analyze.Trace) string { return cmp.Or(t.Operation, UnknownOperation) }

// Producer returns the node at which a trace's route ends, with an ID as Route gives it, or nil.
// That is a relay where the request was not seen to get further.
func Producer(t *analyze.Trace) *analyze.Node {
	if len(t.Route) == 0 {
		return nil
	}
	return Route(t)[len(t.Route)-1]
}

// RareOperations returns those of a batch that count as OtherOperations. There are none in sound traffic.
func RareOperations(traces []*analyze.Trace) map[string]bool {
	counts := map[string]int{}
	for _, t := range traces {
		counts[Operation(t)]++
	}
	if len(counts) <= maxOperations {
		return nil
	}
	names := slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	})
	rare := map[string]bool{}
	for _, name := range names[maxOperations:] {
		rare[name] = true
	}
	return rare
}

// Health counts requests by what their clients got. The zero value is empty and ready.
type Health struct {
	Requests, Errors, Unanswered int64
	Latency                      Histogram
}

// Count adds one request. Only a response gives it a latency.
func (h *Health) Count(status int, unanswered bool, durationMS float64) {
	h.Requests++
	if status >= 400 {
		h.Errors++
	}
	if unanswered {
		h.Unanswered++
	}
	if status != 0 && durationMS > 0 {
		h.AddLatency(bucket(durationMS), 1)
	}
}

// AddLatency adds to one bucket.
func (h *Health) AddLatency(micros uint32, count int64) {
	if h.Latency == nil {
		h.Latency = Histogram{}
	}
	h.Latency[micros] += count
}

// Merge adds other to h.
func (h *Health) Merge(other *Health) {
	h.Requests += other.Requests
	h.Errors += other.Errors
	h.Unanswered += other.Unanswered
	for micros, count := range other.Latency {
		h.AddLatency(micros, count)
	}
}

// Figures gives the counts and the quantiles.
func (h *Health) Figures() store.Figures {
	return store.Figures{
		Requests: h.Requests, Errors: h.Errors, Unanswered: h.Unanswered,
		P50MS: h.Latency.Quantile(0.5), P99MS: h.Latency.Quantile(0.99),
	}
}

// BucketStart returns a latency that every request in the bucket of a quantile has reached, in milliseconds.
func BucketStart(quantileMS float64) float64 {
	micros := uint32(math.Round(quantileMS * 1000))
	drop := max(bits.Len32(micros)-precision, 0)
	return max(float64(micros>>drop<<drop)-1, 0) / 1000 // a latency is rounded to its microsecond
}
