package join

// queue is a first-in, first-out list whose items can be read as one slice.
type queue[T any] struct {
	all  []T
	head int
}

func (q *queue[T]) len() int   { return len(q.all) - q.head }
func (q *queue[T]) front() T   { return q.all[q.head] }
func (q *queue[T]) items() []T { return q.all[q.head:] }

func (q *queue[T]) push(item T) {
	if len(q.all) == cap(q.all) && q.head > len(q.all)/2 {
		n := copy(q.all, q.items())
		clear(q.all[n:])
		q.all, q.head = q.all[:n], 0
	}
	q.all = append(q.all, item)
}

func (q *queue[T]) pop() T {
	var zero T
	item := q.all[q.head]
	q.all[q.head] = zero
	q.head++
	return item
}
