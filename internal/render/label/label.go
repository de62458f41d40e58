// Package label gives short names to the hosts and nodes that are in view together, by dropping what they share:
// among its neighbours, scp1.east.5gc.mnc001.mcc001.3gppnetwork.org is scp1.east.
//
// Only whole labels of a domain are dropped, never the first, and two names never get the same short one.
package label

import "strings"

// homeDomain ends every name that TS 23.003 defines. Sentences leave it out, so a name is the same without it.
const homeDomain = ".3gppnetwork.org"

// Set holds the short names of one view. It never changes. A nil Set knows no names.
type Set struct {
	names map[string]string // by the name without homeDomain
	nodes map[nodeKey]string
}

// New shortens names: those of hosts, NF instance IDs and addresses, in any order and with repeats.
func New(names ...string) *Set {
	s := &Set{names: make(map[string]string, len(names))}
	var all []*name
	for _, text := range names {
		text = strings.TrimSuffix(text, homeDomain)
		if _, seen := s.names[text]; !seen && text != "" {
			s.names[text] = text
			all = append(all, parse(text))
		}
	}
	dropShared(all)
	keepForeignPLMNs(all)
	separate(all)
	for _, n := range all {
		s.names[n.text] = n.short()
	}
	return s
}

// Short gives the short form of a name. One that the set does not know only loses ".3gppnetwork.org".
func (s *Set) Short(name string) string {
	name = strings.TrimSuffix(name, homeDomain)
	if s != nil && s.names[name] != "" {
		return s.names[name]
	}
	return name
}

// Sentence shortens the set's names where they stand as words in a text. One that follows a slash is a part of a
// URI, and stays.
func (s *Set) Sentence(text string) string {
	if s == nil {
		return text
	}
	var out strings.Builder
	for start := 0; start < len(text); {
		end := start
		for end < len(text) && inName(text[end]) {
			end++
		}
		word := strings.TrimRight(text[start:end], ".")
		if word == "" {
			end = max(end, start+1)
			out.WriteString(text[start:end])
			start = end
			continue
		}
		short := s.names[strings.TrimSuffix(word, homeDomain)]
		if short == "" || start > 0 && text[start-1] == '/' {
			short = word
		}
		out.WriteString(short)
		start += len(word)
	}
	return out.String()
}

func inName(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '.' || c == '-' || c == '_'
}
