package analyze_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"sbiscope/internal/service/pipeline"
)

// call is one request in a story about subscribers. In its texts, $A and $B stand for two SUPIs.
type call struct {
	request  string // the method and the path
	to       node   // smfA unless set
	body     string
	status   int // 200 unless set
	location string
	answer   string
	header   fields
	// lasts is in milliseconds. A call starts every 100.
	lasts float64
	want  string
}

var (
	smfA = node{kind: "SMF", name: "smf-a.example.org", ip: "192.0.2.111"}
	smfB = node{kind: "SMF", name: "smf-b.example.org", ip: "192.0.2.112"}
	amfB = node{kind: "AMF", name: "amf-b.example.org", ip: "192.0.2.2"}

	inStory = strings.NewReplacer("$A", "imsi-001010000000041", "$B", "imsi-001010000000042",
		"$SUCI", "suci-0-001-01-0-1-1-0a1b2c3d4e5f", "$SM", "/nsmf-pdusession/v1/sm-contexts",
		"$UEAU", "/nausf-auth/v1/ue-authentications", "$CB", "http://amf-b.example.org").Replace
)

// creates opens a session at smfA.
func creates(who, reference, callback string) call {
	return call{
		request: "POST $SM", body: `{"supi":"` + who + `","smContextStatusUri":"` + callback + `"}`, status: 201,
		location: "http://smf-a.example.org$SM/" + reference, want: who,
	}
}

func modifies(reference, want string) call {
	return call{request: "POST $SM/" + reference + "/modify", want: want}
}

func releases(reference, want string) call {
	return call{request: "POST $SM/" + reference + "/release", status: 204, want: want}
}

func notifies(path, want string) call { return call{request: "POST " + path, to: amfB, want: want} }

func (c call) but(change func(*call)) call {
	change(&c)
	return c
}

var stories = map[string][]call{
	"sessions and their callbacks": {
		creates("$A", "1", "$CB/status/a1"), creates("$B", "11", "$CB/status/a2"),
		modifies("1", "$A"), modifies("11", "$B"), modifies("111", ""),
		notifies("/status/a1", "$A"), notifies("/status/a2/update", "$B"), notifies("/status/a3", ""),
	},
	"two producers give out one reference": {
		creates("$A", "1", ""),
		modifies("1", "").but(func(c *call) { c.to = smfB }),
		creates("$B", "1", "").but(func(c *call) { c.to, c.location = smfB, "http://SMF-B.example.org:80$SM/1" }),
		modifies("1", "$A"), modifies("1", "$B").but(func(c *call) { c.to = smfB }),
	},
	"a reference and a callback are used again": {
		creates("$A", "1", "$CB/status/1"), releases("1", "$A"), modifies("1", ""), notifies("/status/1", ""),
		creates("$B", "1", "$CB/status/1"), modifies("1", "$B"), notifies("/status/1", "$B"),
		{request: "DELETE $SM/1", status: 204, want: "$B"}, modifies("1", ""),
	},
	"a release that fails, or is of a part, ends nothing": {
		creates("$A", "1", ""), releases("1", "$A").but(func(c *call) { c.status = 503 }),
		{request: "DELETE $SM/1/events-subscription", status: 204, want: "$A"}, modifies("1", "$A"),
	},
	"a slow request is not the next owner's": {
		creates("$A", "1", ""), modifies("1", "").but(func(c *call) { c.lasts = 20000 }),
		releases("1", "$A"), creates("$B", "1", ""),
	},
	"a reference passes to somebody unknown": {
		creates("$A", "1", ""), creates("", "1", ""), modifies("1", ""),
	},
	"a shared callback": {
		creates("$A", "1", "$CB/status/7"), creates("$B", "2", "$CB/status/7"), notifies("/status/7", ""),
		releases("1", "$A"), releases("2", "$B"), creates("$A", "3", "$CB/status/7"), notifies("/status/7", ""),
	},
	"a callback without an ID, or with that of its NF": {
		creates("$A", "1", "$CB/namf-callback/v1/status"), notifies("/namf-callback/v1/status", ""),
		creates("$A", "2", "$CB/status/"+amf.name), notifies("/status/"+amf.name, ""),
		notifies("/notify", "$A").but(func(c *call) { c.body = `{"resourceUri":"http://smf-a.example.org$SM/1"}` }),
	},
	"a notification about another shows that its callback is shared": {
		creates("$A", "1", "$CB/status/7"),
		notifies("/status/7", "$B").but(func(c *call) { c.body = `{"supi":"$B"}` }), notifies("/status/7", ""),
	},
	"callbacks that are nested, escaped, in a query, in a part and in a header": {
		{
			request: "POST $SM", status: 201, header: fields{"x-notify-uri", "$CB/h/4"}, want: "$A",
			body: "--b\r\nContent-Type: application/json\r\n\r\n" + `{"note":"a \"b\\","a":[{"notifUri" : ` +
				`"http:\/\/amf-b.example.org\/n?id=5"}],"supi":"$A"}` + "\r\n--b\r\n\r\n\"\x00\r\n--b--",
		},
		notifies("/n?id=5", "$A"), notifies("/n?id=6", ""), notifies("/n", ""), notifies("/h/4", "$A"),
	},
	"a callback that a later request gives": {
		creates("$A", "1", ""),
		modifies("1", "$A").but(func(c *call) { c.body = `{"smContextStatusUri":"$CB/status/9"}` }),
		notifies("/status/9", "$A"),
	},
	"odd Locations": {
		creates("$A", "", "").but(func(c *call) { c.location = "urn:uuid:5676-34" }), modifies("urn:uuid:5676-34", "$A"),
		creates("$B", "", "").but(func(c *call) { c.location = "$SM/2" }), modifies("2", "$B"),
		creates("$A", "", "").but(func(c *call) { c.location = "/nsmf-pdusession/v1/contexts/3" }), modifies("3", "$A"),
		creates("$B", "", ""), modifies("4", ""),
	},
	"a context in a body": {
		{
			request: "PUT /namf-comm/v1/ue-contexts/$A", want: "$A",
			body: `{"smContextRef":"http://smf-a.example.org$SM/8"}`,
		},
		modifies("8", "$A"),
	},
	"a redirect": {
		creates("$A", "1", ""),
		modifies("1", "$A").but(func(c *call) { c.status, c.location = 308, "http://smf-b.example.org$SM/9/modify" }),
		releases("9", "$A").but(func(c *call) { c.to = smfB }),
		creates("$B", "", "").but(func(c *call) { c.status, c.location = 307, "http://smf-b.example.org$SM" }),
		modifies("5", "").but(func(c *call) { c.to = smfB }),
	},
	"the UDM resolves a SUCI while the AUSF waits": {
		{
			request: "POST $UEAU", body: `{"supiOrSuci":"$SUCI"}`, status: 201, lasts: 150, want: "$A",
			answer: `{"_links":{"5g-aka":{"href":"http://smf-a.example.org$UEAU/77/5g-aka-confirmation"}}}`,
		},
		{
			request: "POST /nudm-ueau/v1/$SUCI/security-information/generate-auth-data", to: udm1,
			answer: `{"supi":"$A"}`, want: "$A",
		},
		{request: "PUT $UEAU/77/5g-aka-confirmation", status: 401, want: "$A"},
	},
	"the AUSF resolves a SUCI": {
		{request: "POST $UEAU", body: `{"supiOrSuci":"$SUCI"}`, status: 201, location: "$UEAU/77", want: "$SUCI"},
		{request: "PUT $UEAU/77/5g-aka-confirmation", answer: `{"supi":"$A"}`, want: "$A"},
		{request: "POST /nudm-ueau/v1/$SUCI/auth-events", want: "$A"},
	},
	"spellings of an IMSI": {
		{request: "POST $UEAU", body: `{"supiOrSuci":"suci-0-001-01-0000-0-0-0000000041"}`, want: "$A"},
		{request: "GET /nudm-sdm/v2/001010000000041/am-data", want: "$A"},
		{request: "POST /npcf-smpolicycontrol/v1/sm-policies/$A-10/delete", want: "$A"},
		{request: "GET /n5g-eir-eic/v1/equipment-status?pei=imei-490154203237518&supi=$A", want: "$A"},
	},
	"GPSIs": {
		{request: "GET /nudm-uecm/v1/msisdn-4915101/registrations", want: "msisdn-4915101"},
		{request: "GET /nudm-sdm/v2/$A/am-data", answer: `{"gpsis":["msisdn-4915101","extid-a@b.org"]}`, want: "$A"},
		{request: "GET /nudm-uecm/v1/msisdn-4915101/registrations", want: "$A"},
		{request: "GET /nudm-uecm/v1/extid-a%40b.org/registrations", want: "$A"},
		{request: "POST $SM/5/modify", header: fields{"3gpp-sbi-correlation-info", "$B; msisdn-4915102"}, want: "$B"},
		{request: "GET /nudm-uecm/v1/msisdn-4915102/registrations", want: "$B"},
		{request: "POST $SM", body: `{"supi":"$B","gpsi":"msisdn-4915101"}`, want: "$B"},
		{request: "GET /nudm-uecm/v1/msisdn-4915101/registrations", want: "msisdn-4915101"},
	},
	"a request about several ties nothing": {
		creates("", "1", "").but(func(c *call) { c.body = `{"a":[{"supi":"$A"},{"supi":"$B","gpsi":"msisdn-49151"}]}` }),
		modifies("1", ""), {request: "GET /nudm-uecm/v1/msisdn-49151/registrations", want: "msisdn-49151"},
	},
}

// tell turns a story into traffic. With a relay, that has a prefix of its own.
func tell(story []call, relays ...node) hops {
	var all hops
	for i, c := range story {
		to, start := cmp.Or(c.to, smfA), 100*float64(i)
		method, path, _ := strings.Cut(inStory(c.request), " ")
		all = all.and(chain(start, slices.Concat([]node{amf}, relays, []node{to})...).each(func(h *hop) {
			h.request.set(":method", method)
			h.request.set(":path", path)
			if h.to.relays() {
				h.request.set(":path", "/relay/7"+path)
				h.request.set(targetHeader, "http://"+to.name)
			}
			if c.header != nil {
				h.request.set(c.header[0], inStory(c.header[1]))
			}
			if c.location != "" {
				h.response.set("location", inStory(c.location))
			}
			h.body, h.answer, h.status, h.end = inStory(c.body), inStory(c.answer), cmp.Or(c.status, 200), h.end+c.lasts
		}))
	}
	return all
}

func checkStory(t *testing.T, story []call, traffic hops) {
	t.Helper()
	traces := traffic.analyse(t).traces
	if len(traces) != len(story) {
		t.Fatalf("%d traces of %d requests", len(traces), len(story))
	}
	for i, c := range story {
		if got := traces[i].Subscriber; got != inStory(c.want) {
			t.Errorf("request %d, %s, is about %q, want %q", i, c.request, got, c.want)
		}
	}
}

func TestSubscribersAreFollowed(t *testing.T) {
	for name, story := range stories {
		t.Run(name+", direct", func(t *testing.T) { checkStory(t, story, tell(story)) })
		t.Run(name+", relayed", func(t *testing.T) { checkStory(t, story, tell(story, scp1)) })
		t.Run(name+", before the relay only", func(t *testing.T) {
			checkStory(t, story, slices.DeleteFunc(tell(story, scp1), func(h *hop) bool { return h.from == scp1 }))
		})
	}
}

func TestSubscriberOfAProducerWithTwoNames(t *testing.T) {
	story := []call{
		creates("$A", "1", "").but(func(c *call) { c.location = "http://192.0.2.111:7777$SM/1" }), modifies("1", "$A"),
	}
	checkStory(t, story, tell(story))
}

func TestSubscriberOfServersThatWriteOneName(t *testing.T) {
	story := []call{creates("$A", "1", ""), creates("$B", "1", "").but(func(c *call) { c.to = smfB }), modifies("1", "")}
	checkStory(t, story, tell(story))
}

func TestSubscriberWhereARelayChoosesAnotherProducer(t *testing.T) {
	story := []call{creates("$A", "1", ""), modifies("1", "")}
	traffic := tell(story, scp1)
	traffic[0].request.set(targetHeader, "http://"+smfB.name)
	traffic[2].request.set(targetHeader, "http://"+smfB.name)
	checkStory(t, story, traffic)
}

func TestFollowedSubscribersKeepTheirPseudonym(t *testing.T) {
	story := append([]call{creates("$A", "1", ""), modifies("1", "$A")}, stories["spellings of an IMSI"]...)
	traces := analyse(t, pcapOf(t, tell(story).packets()), pipeline.Options{MaskKey: []byte("key")}).traces
	for _, trace := range traces {
		if trace.Subscriber != traces[0].Subscriber || !strings.HasPrefix(trace.Subscriber, "imsi-anon") {
			t.Errorf("%s is about %q, and the first about %q", trace.Path, trace.Subscriber, traces[0].Subscriber)
		}
	}
}
