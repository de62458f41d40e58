package incident

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/rules"
	"sbiscope/internal/kind"
)

// life is how long an incident keeps its ID without a finding. After that it starts from what is known by then.
const life = int64(24 * time.Hour)

// IDs hands out the IDs of incidents.
type IDs struct {
	rings     []*ring // the latest last
	sightings bounded.Map[sighting, uint64]
	// byNode holds each incident under the hash of every ID that its node has had.
	byNode bounded.Map[uint64, uint64]
}

type sighting struct {
	ring   uint64
	target string
}

// NewIDs returns IDs that know no incident.
func NewIDs() *IDs {
	ids := new(IDs)
	ids.sightings.Life, ids.byNode.Life = life, life
	return ids
}

func hash(k kind.Kind, cause, who string) uint64 {
	return xxh3.HashString(string(k) + "\x00" + cause + "\x00" + who)
}

// Of returns the incident of a finding of a case.
func (ids *IDs) Of(f *rules.Finding, c *rules.Case) uint64 {
	if f.Rule.Kind == kind.Loop {
		return ids.Loop(&c.Loop, c.Target())
	}
	if len(f.Cycle) > 0 {
		keys := make([]string, len(f.Cycle))
		for i, n := range f.Cycle {
			keys[i] = rules.Key(n)
		}
		slices.Sort(keys)
		return hash(f.Rule.Kind, f.Cause, strings.Join(keys, "\x00"))
	}
	return ids.AtNode(f, c.Root.Start)
}

// AtNode returns the incident of a finding without a ring.
func (ids *IDs) AtNode(f *rules.Finding, now int64) uint64 {
	cause := f.Cause
	if f.IsSymptom() && f.Upstream != 0 {
		cause += "\x00" + strconv.FormatUint(f.Upstream, 16)
	}
	// A node's ID changes when it turns out to be a part of another, so it is looked for under its own too.
	node := f.Node.PoolOrSelf()
	byID := hash(f.Rule.Kind, cause, rules.Key(node))
	id, known := ids.byNode.Get(byID)
	if !known && node.OwnID != "" {
		id, known = ids.byNode.Get(hash(f.Rule.Kind, cause, node.OwnID))
	}
	if !known {
		id = byID
	}
	ids.byNode.Put(byID, id, now)
	return id
}
