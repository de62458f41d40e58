package report

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// callLane is one column of a subscriber's ladder: a node, or where those are too many, all of one type.
type callLane struct {
	key, nfType string
	labels      []string
}

func (l *callLane) legend() string { return strings.Join(l.labels, "; ") }

// lane finds a node's lane or opens one.
func (c *calls) lane(n *analyze.Node) int {
	n = n.PoolOrSelf()
	// A node sends from no port of its own, and must have one label in both roles.
	host := *n
	if n.Type != "" {
		host.Port = 0
	}
	return c.open(cmp.Or(n.ID, n.String()), n.Type, withAddress(&host))
}

func (c *calls) open(key, nfType, label string) int {
	if c.byType {
		key = nfType
	}
	at := slices.IndexFunc(c.lanes, func(l callLane) bool { return l.key == key })
	if at < 0 {
		at, c.lanes = len(c.lanes), append(c.lanes, callLane{key: key, nfType: nfType})
	}
	l := &c.lanes[at]
	label = strings.TrimPrefix(label, nfType+" ")
	if len(l.labels) == 0 || (c.byType && !slices.Contains(l.labels, label)) {
		l.labels = append(l.labels, label)
	}
	return at
}

// destination returns the lane that a request was meant for, and whether the capture shows that it got there.
func (c *calls) destination(t *analyze.Trace) (lane int, reached bool) {
	last := t.Route[len(t.Route)-1]
	if !stopsAtRelay(t) {
		return c.lane(last), true
	}
	host, nfType := sbi.Host(sbi.Authority(t.Target)), sbi.ServiceType(t.Service)
	if t.Mode == "callback" {
		nfType = ""
	}
	for _, other := range c.traces {
		n := other.Route[len(other.Route)-1]
		isTarget := t.Target != "" && (other.Target == t.Target && other.Mode == "direct" || host == n.Name)
		if isTarget && !stopsAtRelay(other) {
			return c.lane(n), false
		}
	}
	label := cmp.Or(sbi.Authority(t.Target), "any") + " (not seen)"
	return c.open("for "+nfType+t.Target, nfType, label), false
}

// stopsAtRelay reports whether the route ends before the producer.
func stopsAtRelay(t *analyze.Trace) bool {
	return sbi.IsRelay(t.Route[len(t.Route)-1].Type) && !sbi.IsRelay(sbi.ServiceType(t.Service))
}

// heads names the lanes by type, with a number where several have one type.
func (c *calls) heads() []string {
	heads, total, seen := make([]string, len(c.lanes)), map[string]int{}, map[string]int{}
	for _, l := range c.lanes {
		total[l.nfType]++
	}
	for i, l := range c.lanes {
		heads[i] = words.Clip(words.Printable(cmp.Or(l.nfType, "NF")), labelWidth-len("  00 "))
		if total[l.nfType] > 1 {
			seen[l.nfType]++
			heads[i] += strconv.Itoa(seen[l.nfType])
		}
	}
	return heads
}
