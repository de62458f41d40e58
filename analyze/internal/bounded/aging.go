// Package bounded has the collections that keep a long run's memory flat.
package bounded

// maxKeys bounds one generation of a Map.
const maxKeys = 1 << 15

// Map forgets an entry one to two lives after it was last put, or sooner when it fills.
type Map[K comparable, V any] struct {
	// Life is in nanoseconds of capture time.
	Life       int64
	renewAt    int64
	young, old map[K]V
}

// Empty reports whether the map holds nothing.
func (m *Map[K, V]) Empty() bool { return len(m.young)+len(m.old) == 0 }

// Get returns the value of a key.
func (m *Map[K, V]) Get(key K) (V, bool) {
	if value, ok := m.young[key]; ok {
		return value, true
	}
	value, ok := m.old[key]
	return value, ok
}

// Use returns the value of a key, and keeps it as if it were put at that time.
func (m *Map[K, V]) Use(key K, now int64) (V, bool) {
	if value, ok := m.young[key]; ok {
		return value, true
	}
	value, ok := m.old[key]
	if ok {
		m.Put(key, value, now)
	}
	return value, ok
}

// Take returns the value of a key and removes it.
func (m *Map[K, V]) Take(key K) (V, bool) {
	value, ok := m.Get(key)
	if ok {
		delete(m.young, key)
		delete(m.old, key)
	}
	return value, ok
}

// Put sets the value of a key at that time.
func (m *Map[K, V]) Put(key K, value V, now int64) {
	if m.young == nil || now > m.renewAt || len(m.young) >= maxKeys {
		m.young, m.old, m.renewAt = map[K]V{}, m.young, now+m.Life
	}
	m.young[key] = value
}

// minRecent is how many items a Recent keeps at least.
const minRecent = 4096

// Recent is a list that forgets its oldest items.
type Recent[T any] []T

// Add appends an item.
func (r *Recent[T]) Add(item T) {
	if len(*r) >= 2*minRecent {
		kept := copy(*r, (*r)[minRecent:])
		clear((*r)[kept:])
		*r = (*r)[:kept]
	}
	*r = append(*r, item)
}
