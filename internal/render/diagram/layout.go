package diagram

import (
	"cmp"
	"slices"
)

// vertex is a box of a layered layout (Sugiyama, Tagawa and Toda 1981): a node,
// or a place where a link crosses a column. Nodes stand in even columns, so
// each link has a place of its own for its label.
type vertex struct {
	column    int
	y, height float64 // y is the middle
	adjacent  []*vertex
}

// edge is a link between two nodes, by their index.
type edge struct {
	from, to    int
	weight      int64
	labelHeight float64
	// path lists the vertices from left to right, whichever way the link points.
	path []*vertex
}

// laneHeight is the room of a link where it has no label.
const laneHeight = 8.0

// labelPlace gives the middle one of the odd columns in a path over so many.
func labelPlace(columns int) int { return columns/2 - (1 - columns/2%2) }

// arrange places nodes so that most traffic runs from left to right, and fills
// in the path of each edge between two different nodes. It returns the drawing's height.
func arrange(nodes []*vertex, edges []*edge) float64 {
	assignColumns(nodes, edges)
	var columns [][]*vertex
	place := func(v *vertex) *vertex {
		for len(columns) <= v.column {
			columns = append(columns, nil)
		}
		v.y = float64(len(columns[v.column])) * boxHeight
		columns[v.column] = append(columns[v.column], v)
		return v
	}
	for _, v := range nodes {
		place(v)
	}
	for _, e := range edges {
		left, right := nodes[e.from], nodes[e.to]
		if left == right {
			continue
		}
		if left.column > right.column {
			left, right = right, left
		}
		e.path = []*vertex{left}
		for column := left.column + 1; column < right.column; column++ {
			e.path = append(e.path, place(&vertex{column: column, height: laneHeight}))
		}
		e.path = append(e.path, right)
		e.path[labelPlace(len(e.path)-1)].height = e.labelHeight
		for i, v := range e.path[1:] {
			v.adjacent, e.path[i].adjacent = append(v.adjacent, e.path[i]), append(e.path[i].adjacent, v)
		}
	}
	return straighten(columns)
}

// assignColumns gives each node the first column to the right of all that feed it.
func assignColumns(nodes []*vertex, edges []*edge) {
	order := flowOrder(len(nodes), edges)
	rank := make([]int, len(nodes))
	for place, node := range order {
		rank[node] = place
	}
	before, after := make([][]int, len(nodes)), make([][]int, len(nodes))
	for _, e := range edges {
		a, b := e.from, e.to
		if rank[a] > rank[b] {
			a, b = b, a
		}
		if a != b {
			before[b], after[a] = append(before[b], a), append(after[a], b)
		}
	}
	for _, node := range order {
		for _, feeder := range before[node] {
			nodes[node].column = max(nodes[node].column, nodes[feeder].column+2)
		}
	}
	// A node with more links out than in moves up to its nearest receiver, which shortens them.
	for _, node := range slices.Backward(order) {
		if len(after[node]) > len(before[node]) {
			nearest := slices.MinFunc(after[node], func(a, b int) int { return nodes[a].column - nodes[b].column })
			nodes[node].column = nodes[nearest].column - 2
		}
	}
}

// flowOrder lists the nodes so that few requests point backwards, by the greedy
// method of Eades, Lin and Smyth (1993).
func flowOrder(count int, edges []*edge) []int {
	in, out := make([]int64, count), make([]int64, count)
	touching := make([][]*edge, count)
	for _, e := range edges {
		if e.from != e.to {
			out[e.from], in[e.to] = out[e.from]+e.weight, in[e.to]+e.weight
			touching[e.from], touching[e.to] = append(touching[e.from], e), append(touching[e.to], e)
		}
	}
	left := make([]int, count)
	for i := range left {
		left[i] = i
	}
	var head, tail []int
	for len(left) > 0 {
		at := slices.IndexFunc(left, func(n int) bool { return out[n] == 0 || in[n] == 0 })
		if at < 0 {
			at = slices.Index(left, slices.MaxFunc(left, func(a, b int) int { return cmp.Compare(out[a]-in[a], out[b]-in[b]) }))
		}
		node := left[at]
		left = slices.Delete(left, at, at+1)
		if out[node] == 0 {
			tail = append(tail, node)
		} else {
			head = append(head, node)
		}
		for _, e := range touching[node] {
			out[e.from], in[e.to] = out[e.from]-e.weight, in[e.to]-e.weight
		}
	}
	slices.Reverse(tail)
	return append(head, tail...)
}

// straighten sweeps back and forth, pulling each vertex to its neighbours. The
// first sweeps heed only the column just done, which untangles crossings.
func straighten(columns [][]*vertex) (height float64) {
	const untangling, sweeps = 7, 24
	for sweep := range sweeps {
		each, side := slices.All(columns), -1
		if sweep%2 == 1 {
			each, side = slices.Backward(columns), 1
		}
		if sweep >= untangling {
			side = 0
		}
		for _, column := range each {
			for _, v := range column {
				v.pull(side)
			}
			slices.SortStableFunc(column, func(a, b *vertex) int { return cmp.Compare(a.y, b.y) })
			separate(column)
		}
	}
	all := slices.Concat(columns...)
	highest := slices.MinFunc(all, func(a, b *vertex) int { return cmp.Compare(a.y-a.height/2, b.y-b.height/2) })
	top := highest.y - highest.height/2
	for _, v := range all {
		v.y -= top
		height = max(height, v.y+v.height/2)
	}
	return height
}

// pull moves v to the mean of its neighbours on one side (-1 or 1), or on both (0).
func (v *vertex) pull(side int) {
	var sum, count float64
	for _, other := range v.adjacent {
		if side == 0 || other.column-v.column == side {
			sum, count = sum+other.y, count+1
		}
	}
	if count > 0 {
		v.y = sum / count
	}
}

// separate moves the vertices of a sorted column as little as it takes to end
// all overlap: those that collide form a block around their mean.
func separate(column []*vertex) {
	type block struct {
		count  int
		top    float64
		height float64
	}
	var blocks []block
	for _, v := range column {
		b := block{1, v.y - v.height/2, v.height}
		for len(blocks) > 0 {
			above := blocks[len(blocks)-1]
			if above.top+above.height <= b.top {
				break
			}
			count := above.count + b.count
			top := (above.top*float64(above.count) + (b.top-above.height)*float64(b.count)) / float64(count)
			b, blocks = block{count, top, above.height + b.height}, blocks[:len(blocks)-1]
		}
		blocks = append(blocks, b)
	}
	for _, b := range blocks {
		for _, v := range column[:b.count] {
			v.y, b.top = b.top+v.height/2, b.top+v.height
		}
		column = column[b.count:]
	}
}
