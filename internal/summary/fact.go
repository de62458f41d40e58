// Package summary counts the small facts from which root causes are worked out. The sums add up across batches,
// sources and time ranges, so a report and a store come to the same answer.
package summary

// Kind tells what a Fact says, and so which parts of its Key are set. Stores hold these numbers: never change one.
type Kind uint8

// The facts about the traffic as a whole. A relay that passes a request on gives one of the first four, with the
// relay in Node, the target in About and the next hop in Next.
const (
	// Passed tells nothing of what became of the request.
	Passed Kind = 1
	// Arrived tells that it reached a producer by way of the next hop.
	Arrived Kind = 2
	// Delivered tells that the next hop is the producer.
	Delivered Kind = 3
	// Circled tells that the step lies in the ring of the loop in Incident.
	Circled Kind = 4
	// Asked counts the requests for the service in About that ended at Node.
	Asked Kind = 5
)

// The facts about the Incident in their Key. A place is a Node, or else a target in About.
const (
	// Failed counts a failed request, at the one incident that is nearest to its cause.
	Failed Kind = 16
	// Follows tells that the request suffered from the incident in About.
	Follows Kind = 17
	// Blocks names a place that the incident keeps requests from.
	Blocks Kind = 18
	// WaitsFor names a place that the request did not get an answer from, for a reason that its trace does not show.
	WaitsFor Kind = 19
	// Symptom is in About what the incident looks like, without the node that shows it.
	Symptom Kind = 20
	// Operation counts the requests by their operation, in About.
	Operation Kind = 21
	// Culprit names the Node that the trace shows to be at fault. Next is its pool, and About may say what it did.
	Culprit Kind = 22
	// Retried counts the requests that were another try of one that had failed.
	Retried Kind = 23
	// Personal counts the client errors about one subscriber that Node gave for the service in About. Next is the
	// request's time slot.
	Personal Kind = 24
	// Connection counts the connections that failed.
	Connection Kind = 25
)

// IsStep reports whether the fact is of a relay that passed a request on.
func (k Kind) IsStep() bool { return k <= Circled }

// Key is what a fact says. Node and Next hold node IDs, unless the Kind says otherwise.
type Key struct {
	Kind                        Kind
	Incident, Node, About, Next string
}

// Fact is one thing that a trace shows, and the frame that shows it.
type Fact struct {
	Key
	Frame int64
}

// WithNodes returns the key with each node ID replaced.
func (k Key) WithNodes(latest func(id string) string) Key {
	if k.Node != "" {
		k.Node = latest(k.Node)
	}
	if k.Next != "" && k.Kind != Personal {
		k.Next = latest(k.Next)
	}
	return k
}
