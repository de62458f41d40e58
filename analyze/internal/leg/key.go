package leg

import (
	"bytes"
	"net/url"
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/internal/sbi"
)

// DefaultSubscriptionPath stands for a callback path that only the SCP knows (clause 6.10.2.4).
const DefaultSubscriptionPath = "/scp-default-sub-notify-uri"

// readKeys sets Resource, PathKey and Key.
//
// The key is the subscriber that the body names, which outlasts any rewriting of the body and any path that is
// unknown. Without one it is the resource. Of a callback only the last segment is safe, since nothing marks where
// its prefix ends.
func (r *Reader) readKeys(l *Leg) {
	l.Resource = sbi.SplitPath(l.Path)
	if l.Resource.Service == "" && l.Path != "" && l.Target != nil && l.Target.Prefix != "" {
		l.Resource = sbi.SplitPath(l.Target.Prefix + l.Path)
	}
	if l.Resource.HasCallbackForm() {
		l.Request.Has |= hasCallbackPath
	}
	if l.Path != "" && !strings.HasSuffix(l.Resource.Resource, DefaultSubscriptionPath) {
		l.PathKey = r.PathKey(l.Resource)
	}
	if l.Request.Sum == 0 {
		return
	}
	if l.Request.HasBody {
		l.Key = r.subscriberKey(&l.Request)
	}
	switch {
	case l.Key != 0 || l.PathKey == 0:
	case l.Resource.Service == "" || l.Request.Has&hasCallbackPath != 0:
		resource := l.Resource.Resource
		l.Key = hashUnescaped(resource[strings.LastIndexByte(resource, '/')+1:]) | 1
	default:
		l.Key = l.PathKey
	}
}

// PathKey hashes what relays keep of a path: not the prefix before its service, the order and escaping of its query,
// or the cache key "ck" (clause 6.10.2).
func (r *Reader) PathKey(path sbi.Path) uint64 {
	key := hashUnescaped(path.Resource) * 31
	if path.Query != "" {
		key += r.queries.Get(path.Query, QueryKey)
	}
	return key | 1
}

// QueryKey hashes the meaning of a query.
func QueryKey(query string) (sum uint64) {
	for param := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(unescape(param), "=")
		if name != "" && name != "ck" {
			sum += mix(xxh3.HashString(name), Meaning([]byte(value)))
		}
	}
	return sum
}

func hashUnescaped(text string) uint64 { return xxh3.HashString(unescape(text)) }

// unescape leaves text with a broken escape as it is.
func unescape(text string) string {
	if strings.IndexByte(text, '%') < 0 && strings.IndexByte(text, '+') < 0 {
		return text
	}
	plain, err := url.QueryUnescape(text)
	if err != nil {
		return text
	}
	return plain
}

// subscriberKey hashes the SUPI or SUCI in a body, or is 0. The legs of a request follow each other closely, so
// a small cache spares all but the first the search.
func (r *Reader) subscriberKey(side *Side) uint64 {
	cached := &r.subscribers[side.Sum>>1%uint64(len(r.subscribers))]
	if cached.sum != side.Sum {
		cached.sum, cached.key = side.Sum, leastValue(side.Body, `"imsi-`)
		if cached.key == 0 {
			cached.key = leastValue(side.Body, `"suci-`)
		}
	}
	return cached.key
}

// leastValue hashes the JSON strings that start so, and returns the least hash, which no order of members changes.
func leastValue(body []byte, start string) (least uint64) {
	for {
		_, rest, found := bytes.Cut(body, []byte(start))
		if !found {
			return least
		}
		var value []byte
		value, body, _ = bytes.Cut(rest, []byte{'"'})
		if sum := xxh3.Hash(value) | 1; least == 0 || sum < least {
			least = sum
		}
	}
}
