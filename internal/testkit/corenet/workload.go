package corenet

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"
)

// act lets one client send a request, or a few that belong together.
func (n *Network) act(now time.Time) {
	target := pick(n.dice, n.nfs)
	client := n.clientFor(target, func(*Node) bool { return true })
	// A ring gets the first request and a share of the others, so that every view has a chance to see it.
	if n.wrong != nil && (len(n.Requests) == 0 || n.chance(5)) {
		client, target = n.wrong.client, n.wrong.target
	}
	j := journey{Network: n, client: client, target: target}
	misrouted := n.wrong != nil && target == n.wrong.target
	switch {
	case target.Type == "AMF" && n.chance(35):
		j.notifyMany(now)
	case !misrouted && n.chance(6):
		j.burst(now)
	default:
		j.askAndRetry(now)
	}
}

// notifyMany sends callbacks that share their time, target and body, and differ in the middle of their path.
func (j journey) notifyMany(now time.Time) {
	for range 2 + j.dice.IntN(3) {
		j.run(j.compose(now), now.Add(j.hopDelay()))
	}
}

// burst sends one request several times at once.
func (j journey) burst(now time.Time) {
	m, first := j.compose(now), len(j.Requests)
	for range 2 + j.dice.IntN(4) {
		j.run(m, now.Add(j.hopDelay()))
	}
	alike := slices.Clone(j.Requests[first:])
	for _, request := range alike {
		request.alike = alike
	}
}

// fates lists the ways to fail, each as often as its share.
var fates = []fate{
	refused, refused, reselected, reselected, reselected, allCongested,
	relayFails, relayFails, relayGivesUp, clientGivesUp,
}

func (j journey) askAndRetry(now time.Time) {
	if j.chance(30) {
		j.fate = pick(j.dice, fates)
	}
	if j.fate == relayFails {
		j.failing = pick(j.dice, j.path(j.client, j.target))
	}
	m := j.compose(now)
	first := j.run(m, now).Legs[0]
	if (first.Status != 0 && first.Status < http.StatusInternalServerError) || j.chance(50) {
		return
	}
	if j.chance(70) {
		j.fate, j.failing = served, nil
	}
	again := first.end.Add(j.between(time.Millisecond, 50*time.Millisecond))
	if m.get(timestampHeader) != "" {
		m = m.stamped(again)
	}
	j.run(m, again)
}

func (j journey) run(m message, at time.Time) *Request {
	j.request, j.start = new(Request), at
	if j.target.Type == "AMF" {
		j.request.Callback = m.get(":path")
	}
	j.Requests = append(j.Requests, j.request)
	j.send(m, j.client.Pods[0], j.relays[j.client.site], at, nil)
	return j.request
}

// compose writes a request that differs from all before it.
func (j journey) compose(now time.Time) message {
	serial := len(j.Requests) + 1
	supi := fmt.Sprintf("imsi-001%02d%010d", j.target.plmn, serial)
	callbackRoot := "http://" + j.client.authority() + "/namf-callback/v1/" + supi
	root := "http://" + j.target.authority()
	m := newMessage(":method", http.MethodPost, ":scheme", "http", ":authority", j.relays[j.client.site].authority(),
		":path", "", "user-agent", j.client.Type+"-"+j.client.instance)
	switch {
	case j.target.Type == "AMF":
		path := fmt.Sprintf(callbackPaths[j.target.site%2], 7000+serial)
		m = m.set(":path", path).add("3gpp-sbi-callback", "Nsmf_PDUSession_smContextStatusNotification")
		m.members = []string{`"statusInfo":{"resourceStatus":"RELEASED"}`, member("dnn", "internet")}
		if j.relays[j.target.site].rewrites.has(callbackPrefix) {
			root += "/site" + strconv.Itoa(j.target.site+1) + "/amf"
		}
	case j.target.Type == "SMF":
		m = m.set(":path", "/nsmf-pdusession/v1/sm-contexts")
		m.members = []string{
			member("supi", supi), member("dnn", "internet"), member("smContextStatusUri", callbackRoot+"/status"),
			`"n1SmMsg":{"contentId":"n1"}`,
		}
		m.binary, m.boundary = "\x2e\x01\x01\xc1\xff\xff\x91\xa1", j.boundary()
	case j.chance(50):
		m = m.set(":method", http.MethodGet).set(":path", "/nudm-sdm/v2/"+supi+"/am-data")
	default:
		m = m.set(":method", http.MethodPut).set(":path", "/nudm-uecm/v1/"+supi+"/registrations/amf-3gpp-access")
		m.members = []string{
			member("ratType", "NR"), member("deregCallbackUri", callbackRoot+"/dereg"),
			member("amfInstanceId", j.client.instance),
		}
	}
	m = m.add(targetHeader, root)
	if j.hopBudget > 0 {
		m = m.withHops(j.hopBudget)
	}
	if j.client.site != 1 { // the header is optional, so the clients of one site do without
		m = m.stamped(now).add(patienceHeader, strconv.FormatInt(clientPatience.Milliseconds(), 10))
	}
	return m
}

// callbackPaths has the form that the AMFs of even sites choose, and that of odd sites.
var callbackPaths = [2]string{"/namf-callback/v1/%d/sm-context-status", "/notify/contexts/%d/sessions/1/status"}
