package bounded

// Queue is a first-in, first-out list whose items can be read as one slice. Its zero value is empty.
type Queue[T any] struct {
	all  []T
	head int
}

// Len counts the items.
func (q *Queue[T]) Len() int { return len(q.all) - q.head }

// Front returns the oldest item.
func (q *Queue[T]) Front() T { return q.all[q.head] }

// Items lists the items, the oldest first. It is valid until the next Push.
func (q *Queue[T]) Items() []T { return q.all[q.head:] }

// Push adds an item, and reuses the room of those that were popped.
func (q *Queue[T]) Push(item T) {
	if len(q.all) == cap(q.all) && q.head > len(q.all)/2 {
		n := copy(q.all, q.Items())
		clear(q.all[n:])
		q.all, q.head = q.all[:n], 0
	}
	q.all = append(q.all, item)
}

// Pop removes the oldest item.
func (q *Queue[T]) Pop() T {
	var zero T
	item := q.all[q.head]
	q.all[q.head] = zero
	q.head++
	return item
}
