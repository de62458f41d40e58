package view

import (
	"strconv"
)

// The rows on one page of a list.
const (
	shortPage = 8  // of a list that stands beside others
	longPage  = 50 // of one that is the page's subject
)

// PageParams are the parameters that choose a page of a list, counted from 1.
var PageParams = []string{"page", "consequences", "background", "notices", "originators", "limits"}

// Paged is one page of a list.
type Paged[T any] struct {
	Items []T
	// First and Last number the items from 1, among Total.
	First, Last, Total int
	// Previous and Next are addresses, and empty at the ends and in the report.
	Previous, Next string
	// Chosen tells that the address asks for a page, so the list must not be folded away.
	Chosen bool
}

// Partial reports whether there are other pages.
func (p Paged[T]) Partial() bool { return len(p.Items) < p.Total }

// paged gives the page that a parameter asks for, or the last one where the list is shorter. The list's element
// has the parameter's name as its ID.
func paged[T any](l Links, param string, size int, all []T) Paged[T] {
	asked, _ := strconv.Atoi(l.Param(param))
	number := max(min(asked, (len(all)+size-1)/size), 1)
	from, to := (number-1)*size, min(number*size, len(all))
	p := Paged[T]{Items: all[from:to], First: from + 1, Last: to, Total: len(all), Chosen: asked > 0}
	if l.Here == nil {
		return p
	}
	if from > 0 {
		p.Previous = l.With(param, strconv.Itoa(number-1)) + "#" + param
	}
	if to < len(all) {
		p.Next = l.With(param, strconv.Itoa(number+1)) + "#" + param
	}
	return p
}

// sidePage is the size of a page of a short list. The report can't turn pages, so it has more.
func (l Links) sidePage() int {
	if l.Here == nil {
		return longPage
	}
	return shortPage
}
