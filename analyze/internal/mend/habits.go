package mend

import (
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

const (
	// enoughWatching is how many whole messages show a relay's habits. Damaged ones are always watched.
	enoughWatching = 64
	// convincing is how often a relay must do something that most don't, before it is trusted to.
	convincing = 3
	maxNames   = 128
)

// habits is how one relay treats the headers of requests, or of responses.
type habits struct {
	watched int
	// orderKept counts the messages in which it kept the order of fields, and is -1 once it did not.
	orderKept int
	// kept counts that for the value of each header.
	kept map[string]int
}

func (h *habits) keepsOrder() bool { return h.orderKept >= convincing }

// keeps reports whether the header is the same on both sides of the relay.
func (h *habits) keeps(name string) bool {
	switch count := h.kept[name]; {
	case name == "via" || name == sbi.MaxForwardHops: // rules look for what a relay did to these two
		return false
	case count < 0 || name == "server": // a relay that writes its own Server often runs the same software as its peer
		return false
	case relaysOftenChange(name):
		return count >= convincing
	default:
		return true
	}
}

// relaysOftenChange reports whether a header is one that many relays add, remove or write anew.
func relaysOftenChange(name string) bool {
	switch name {
	case ":authority", ":scheme", sbi.TargetAPIRoot, sbi.RoutingBinding, sbi.ProducerID, sbi.OriginatingNetworkID,
		sbi.RequestInfo, sbi.ResponseInfo:
		return true
	default:
		return strings.HasPrefix(name, sbi.DiscoveryPrefix) || strings.HasPrefix(name, "x-envoy-") ||
			strings.Contains(name, "forwarded")
	}
}

func (h *habits) watch(in, out *leg.Side) {
	if h.watched++; h.kept == nil {
		h.kept = map[string]int{}
	}
	ordered, common, last := true, 0, -1
	for _, f := range in.Headers {
		if f.Name == "" {
			continue
		}
		at := indexOf(out.Headers, f.Name)
		switch {
		case at < 0 && out.AllKnown:
			h.note(f.Name, false)
		case at >= 0 && isRead(f) && isRead(out.Headers[at]):
			h.note(f.Name, out.Headers[at].Value == f.Value)
		}
		if at >= 0 && f.Name[0] != ':' && h.keeps(f.Name) {
			ordered, common, last = ordered && at > last, common+1, at
		}
	}
	for _, f := range out.Headers {
		if f.Name != "" && in.AllKnown && indexOf(in.Headers, f.Name) < 0 {
			h.note(f.Name, false)
		}
	}
	if !ordered {
		h.orderKept = -1
	} else if common > 1 && h.orderKept >= 0 {
		h.orderKept = min(h.orderKept+1, convincing)
	}
}

func isRead(f decode.Field) bool { return f.Marks&(decode.ValueUnknown|decode.ValueInferred) == 0 }

func (h *habits) note(name string, kept bool) {
	switch count, listed := h.kept[name]; {
	case count < 0 || (!listed && len(h.kept) >= maxNames):
	case kept:
		h.kept[name] = min(count+1, convincing)
	default:
		h.kept[name] = -1
	}
}
