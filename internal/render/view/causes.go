package view

import (
	"cmp"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/render/report"
)

// maxExplained is the most root causes whose rows also have room for their evidence.
const maxExplained = 3

// Causes is the incidents as the overview has them.
type Causes struct {
	// Roots holds this page's root causes, each with its consequences. Total counts those of all pages.
	Roots []Card
	Total int
	// Next is the cursor of the following page of root causes.
	Next                string
	Background, Notices Paged[Card]
	// BackgroundFailed counts the requests that failed for the background.
	BackgroundFailed int64
}

// Explained reports whether the rows tell their evidence.
func (c Causes) Explained() bool { return c.Total <= maxExplained }

// Causes folds consequences under their root causes, and sets the background and the notices apart.
func (o Overview) Causes() (list Causes) {
	incidents, within := slices.Concat(o.Unstored(), o.Incidents, o.Others), o.within()
	cards, byID := make([]Card, len(incidents)), make(map[string]*Card, len(incidents))
	for i := range incidents {
		in := &incidents[i]
		cards[i] = Card{Links: o.Links, Incident: in, Within: within}
		cards[i].InProgress = slices.ContainsFunc(o.Circling, withID(in.ID))
		byID[in.ID] = &cards[i]
	}
	var background, notices []Card
	var roots []int
	for i, c := range cards {
		switch root := byID[c.CausedBy]; {
		case c.Severity == analyze.SeverityNotice:
			notices = append(notices, c)
		case c.Background || root != nil && root.Background:
			background = append(background, c)
			if root == nil { // it counts those of its consequences too
				list.BackgroundFailed += c.Failed
			}
		case root != nil:
			root.Consequences = append(root.Consequences, c)
		default:
			roots = append(roots, i)
		}
	}
	for _, i := range roots {
		if i < len(incidents)-len(o.Others) && len(list.Roots) < reportIncidents {
			list.Roots = append(list.Roots, cards[i])
		}
	}
	list.Total = len(roots)
	// Root causes come first, so a page that ends with something else has the last of them.
	if len(o.Incidents) > 0 && report.IsRootCause(&o.Incidents[len(o.Incidents)-1]) && len(list.Roots) < list.Total {
		list.Next = o.Next
	}
	slices.SortStableFunc(background, func(a, b Card) int { return cmp.Compare(b.Requests, a.Requests) })
	list.Background = paged(o.Links, "background", longPage, background)
	list.Notices = paged(o.Links, "notices", o.sidePage(), notices)
	return list
}
