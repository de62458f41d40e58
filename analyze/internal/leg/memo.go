package leg

// maxMemos bounds a Memo. A full one starts afresh, and the common keys are soon back.
const maxMemos = 2048

// Memo remembers the results of a function. Its zero value is ready for use.
type Memo[K comparable, V any] struct {
	results map[K]V
}

// Get returns compute(key).
func (m *Memo[K, V]) Get(key K, compute func(K) V) V {
	value, ok := m.results[key]
	if !ok {
		if m.results == nil {
			m.results = map[K]V{}
		} else if len(m.results) >= maxMemos {
			clear(m.results)
		}
		value = compute(key)
		m.results[key] = value
	}
	return value
}
