package label

import "strings"

const (
	// minSharers is how many names must share a label before one that lacks it counts as odd.
	minSharers = 3
	// oddShare says that up to one name in so many may be odd. More are a real division, such as a second site.
	oddShare = 10
)

// family is the names that are built alike: as many labels, under one domain. All PLMNs count as one domain.
type family struct {
	labels int
	domain string
}

func (n *name) family() family {
	if n.mnc > 0 {
		return family{len(n.parts), homeDomain}
	}
	return family{len(n.parts), strings.Join(n.parts[max(len(n.parts)-2, 1):], ".")}
}

// dropShared keeps of each name the labels in which its family differs.
func dropShared(all []*name) {
	families := map[family][]*name{}
	for _, n := range all {
		if !n.uuid {
			families[n.family()] = append(families[n.family()], n)
		}
	}
	for f, members := range families {
		for i := 1; i < f.labels; i++ {
			counts := map[string]int{}
			for _, n := range members {
				counts[n.parts[i]]++
			}
			for _, n := range members {
				n.kept[i] = !shared(i, counts[n.parts[i]], len(members))
			}
		}
	}
}

// shared reports whether a label that some of a family have at an index says nothing about them. A few odd names
// don't count, but for the label after the host's, which is most often its site.
func shared(index, some, all int) bool {
	return some == all || index > 1 && some >= minSharers && all-some <= max(1, all/oddShare)
}

// keepForeignPLMNs drops the PLMN from the names of the one that most have, and keeps it in the others.
func keepForeignPLMNs(all []*name) {
	type plmn struct{ mnc, mcc string }
	counts, countries, total := map[plmn]int{}, map[string]bool{}, 0
	for _, n := range all {
		if n.mnc > 0 {
			counts[plmn{n.parts[n.mnc], n.parts[n.mnc+1]}]++
			countries[n.parts[n.mnc+1]] = true
			total++
		}
	}
	for _, n := range all {
		if n.mnc > 0 {
			foreign := 2*counts[plmn{n.parts[n.mnc], n.parts[n.mnc+1]}] <= total
			n.kept[n.mnc], n.kept[n.mnc+1] = foreign, foreign && len(countries) > 1
		}
	}
}
