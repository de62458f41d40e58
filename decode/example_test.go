package decode_test

import (
	"fmt"
	"log"

	"sbiscope/capture"
	"sbiscope/decode"
)

// This counts the statuses in an encrypted capture.
func Example() {
	keys, err := decode.OpenKeyLog("../examples/via-loop-tls13.keylog")
	if err != nil {
		log.Fatal(err)
	}
	source, err := capture.Open([]string{"../examples/via-loop-tls13.pcap"}, capture.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = source.Close() }()

	statuses := make(map[string]int)
	decoder := decode.New(decode.Config{KeyLog: keys}, func(event decode.Event) {
		if event.Kind != decode.Ended || event.Exchange.Outcome != decode.Answered {
			return
		}
		for _, field := range event.Exchange.Response.Headers {
			if field.Name == ":status" && field.Marks == 0 {
				statuses[field.Value]++
			}
		}
	})
	var segment capture.Segment
	for source.Read(&segment) == nil {
		decoder.Add(&segment)
	}
	decoder.Flush()

	fmt.Println(statuses, "on", decoder.Stats().DecryptedConnections, "connections")
	// Output: map[201:15 400:16] on 12 connections
}
