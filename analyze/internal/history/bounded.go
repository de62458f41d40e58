package history

// mostKeys bounds one generation of an aging map.
const mostKeys = 1 << 15

// aging is a map that forgets an entry after one to two lives, or sooner when it fills.
type aging[K comparable, V any] struct {
	life, renewAt int64
	young, old    map[K]V
}

func (m *aging[K, V]) empty() bool { return len(m.young)+len(m.old) == 0 }

func (m *aging[K, V]) get(key K) (V, bool) {
	if value, ok := m.young[key]; ok {
		return value, true
	}
	value, ok := m.old[key]
	return value, ok
}

func (m *aging[K, V]) take(key K) (V, bool) {
	value, ok := m.get(key)
	if ok {
		delete(m.young, key)
		delete(m.old, key)
	}
	return value, ok
}

func (m *aging[K, V]) put(key K, value V, now int64) {
	if m.young == nil || now > m.renewAt || len(m.young) >= mostKeys {
		m.young, m.old, m.renewAt = map[K]V{}, m.young, now+m.life
	}
	m.young[key] = value
}

// mostRecent is how many items a recent list keeps at least.
const mostRecent = 4096

// recent is a list that forgets its oldest items.
type recent[T any] []T

func (r *recent[T]) add(item T) {
	if len(*r) >= 2*mostRecent {
		kept := copy(*r, (*r)[mostRecent:])
		clear((*r)[kept:])
		*r = (*r)[:kept]
	}
	*r = append(*r, item)
}
