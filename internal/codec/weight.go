package codec

import "sbiscope/analyze"

// Weight estimates the bytes that a trace takes in memory, to bound a group of them.
func Weight(t *analyze.Trace) int {
	const perTrace, perLeg, perField, perFact = 512, 384, 40, 80
	weight := perTrace + perLeg*len(t.Legs) + perFact*len(t.Facts)
	for i := range t.Legs {
		for _, m := range [...]*analyze.Message{t.Legs[i].Request, t.Legs[i].Response} {
			if m == nil {
				continue
			}
			weight += len(m.Body) + perField*len(m.Headers)
			for j := range m.Headers {
				weight += len(m.Headers[j].Value)
			}
		}
	}
	return weight
}
