package capture

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"sbiscope/capture/internal/filter"
	"sbiscope/capture/internal/ring"
)

const anyInterface = "any"

// links keeps a ring attached to the interfaces of those names, as they come and go.
type links struct {
	ring   *ring.Ring
	filter filter.Filter
	onLink func(name string, up bool)

	names   []string
	indexes []int // the kernel's, for each name; none for "any"
	up      []bool
}

func (ls *links) open(names []string) error {
	for _, name := range names {
		if name == anyInterface {
			continue
		}
		index, up, err := ls.ring.Interface(name)
		if err != nil {
			return unknownInterface(name)
		}
		if !slices.Contains(ls.indexes, index) {
			ls.names, ls.indexes, ls.up = append(ls.names, name), append(ls.indexes, index), append(ls.up, up)
		}
	}
	if slices.Contains(names, anyInterface) {
		ls.names, ls.indexes, ls.up = []string{anyInterface}, nil, []bool{true}
	}
	if err := ls.attach(ls.indexes); err != nil {
		return err
	}
	for i := range ls.names {
		ls.report(i)
	}
	return nil
}

func unknownInterface(name string) error {
	known := []string{anyInterface}
	interfaces, _ := net.Interfaces() // without them the message is only shorter
	const most = 20
	for _, link := range interfaces[:min(len(interfaces), most)] {
		known = append(known, link.Name)
	}
	return fmt.Errorf("there is no interface %q; choose from %s (see `ip link`)", name, strings.Join(known, ", "))
}

// attach binds the ring to the current indexes, of which those given are new.
func (ls *links) attach(fresh []int) error {
	program, err := ls.filter.Program(ls.indexes)
	if err != nil {
		return fmt.Errorf("build the filter: %w", err)
	}
	only := 0
	if len(ls.indexes) == 1 {
		only = ls.indexes[0] // spares the other interfaces the filter's cost
	}
	err = ls.ring.Bind(only, program)
	for _, index := range fresh {
		err = errors.Join(err, ls.ring.Promiscuous(index))
	}
	if err != nil {
		return fmt.Errorf("capture on %s: %w", strings.Join(ls.names, ", "), err)
	}
	return nil
}

// watch reports links that changed, and attaches to an interface that was made anew.
func (ls *links) watch() error {
	for i := range ls.indexes {
		index, up, err := ls.ring.Interface(ls.names[i])
		// Also when it is back under its old index, since the kernel let go of it when it vanished.
		if err == nil && (index != ls.indexes[i] || up && !ls.up[i]) {
			ls.indexes[i] = index
			if err := ls.attach([]int{index}); err != nil && !errors.Is(err, unix.ENODEV) {
				return err
			}
		}
		if up != ls.up[i] {
			ls.up[i] = up
			ls.report(i)
		}
	}
	return nil
}

func (ls *links) report(i int) {
	if ls.onLink != nil {
		ls.onLink(ls.names[i], ls.up[i])
	}
}

// input gives the place in names of the interface with that index.
func (ls *links) input(index int) int { return max(slices.Index(ls.indexes, index), 0) }
