package analyze_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/traffic"
)

// tappedListener records every byte that its connections carry.
type tappedListener struct {
	net.Listener
	capture *traffic.Capture
}

func (l tappedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	client, server := netip.MustParseAddrPort(conn.RemoteAddr().String()), netip.MustParseAddrPort(conn.LocalAddr().String())
	return tappedConn{conn, l.capture.DialRaw(time.Now(), client, server)}, nil
}

type tappedConn struct {
	net.Conn
	tap *traffic.Conn
}

func (c tappedConn) Read(data []byte) (int, error) {
	n, err := c.Conn.Read(data)
	c.tap.Raw(time.Now(), traffic.Client, data[:n])
	return n, err
}

func (c tappedConn) Write(data []byte) (int, error) {
	c.tap.Raw(time.Now(), traffic.Server, data)
	return c.Conn.Write(data)
}

// core is real HTTP/2 servers that all share 127.0.0.1.
type core struct {
	t       *testing.T
	capture *traffic.Capture
	names   map[uint16]string
	ends    map[string]string
}

func cleartext() *http.Protocols {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	return &protocols
}

func (c *core) transport() *http.Transport {
	transport := &http.Transport{Protocols: cleartext()}
	c.t.Cleanup(transport.CloseIdleConnections)
	return transport
}

func (c *core) serve(name string, handler http.HandlerFunc) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		c.t.Fatal(err)
	}
	c.ends[name], c.names[netip.MustParseAddrPort(listener.Addr().String()).Port()] = listener.Addr().String(), name
	server := &http.Server{Handler: handler, Protocols: cleartext()}
	go func() { _ = server.Serve(tappedListener{listener, c.capture}) }()
	c.t.Cleanup(func() { _ = server.Close() })
}

// scp starts a proxy with a next hop for each service. It runs out of room after five laps of a request.
func (c *core) scp(name string, via bool, next map[string]string) {
	proxy := &httputil.ReverseProxy{Transport: c.transport(), Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL.Scheme, r.Out.URL.Host, r.Out.Host = "http", c.ends[next[strings.Split(r.In.URL.Path, "/")[1]]], ""
		if r.Out.URL.Host == c.ends["udm"] {
			r.Out.Header.Del(targetHeader)
		}
		if via {
			r.Out.Header.Add("Via", "2.0 SCP-"+name)
		}
	}}
	var lock sync.Mutex
	laps := map[string]int{}
	c.serve(name, func(w http.ResponseWriter, r *http.Request) {
		lock.Lock()
		laps[r.URL.Path]++
		full := r.Method == http.MethodPut && laps[r.URL.Path] > 5
		lock.Unlock()
		switch {
		case slices.Contains(r.Header.Values("Via"), "2.0 SCP-"+name):
			http.Error(w, `{"cause":"MSG_LOOP_DETECTED"}`, http.StatusBadRequest)
		case full:
			http.Error(w, `{"cause":"INSUFFICIENT_RESOURCES"}`, http.StatusInternalServerError)
		default:
			proxy.ServeHTTP(w, r)
		}
	})
}

func (c *core) send(client *http.Transport, method, path, body string) {
	request, err := http.NewRequestWithContext(c.t.Context(), method, "http://"+c.ends["a"]+path, strings.NewReader(body))
	if err != nil {
		c.t.Error(err)
		return
	}
	request.Header.Set("User-Agent", amf.String())
	request.Header.Set(targetHeader, "http://"+c.ends["udm"])
	response, err := client.RoundTrip(request)
	if err != nil {
		c.t.Error(err)
		return
	}
	_, _ = io.Copy(io.Discard, response.Body)
	_ = response.Body.Close()
}

func TestRealProxiesOnOneHost(t *testing.T) {
	for via, ring := range map[bool]string{true: "a b c a", false: strings.Repeat("a b c ", 5) + "a"} {
		t.Run(fmt.Sprint("Via ", via), func(t *testing.T) {
			c := &core{t, traffic.New(), map[uint16]string{}, map[string]string{}}
			c.serve("udm", func(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, `{"path":%q}`, r.URL.Path) })
			c.scp("a", via, map[string]string{"nudm-sdm": "b", "nudm-uecm": "b"})
			c.scp("b", via, map[string]string{"nudm-sdm": "udm", "nudm-uecm": "c"})
			c.scp("c", via, map[string]string{"nudm-uecm": "a"})
			client := c.transport()
			var requests sync.WaitGroup
			for i := range 10 {
				requests.Go(func() {
					c.send(client, http.MethodGet, fmt.Sprintf("/nudm-sdm/v2/imsi-00101000000000%d/am-data", i), "")
				})
				requests.Go(func() {
					c.send(client, http.MethodPut, fmt.Sprintf("/nudm-uecm/v1/imsi-00101000000000%d/registrations", i), strings.Repeat("x", 20_000))
				})
			}
			requests.Wait()

			o, got := analyse(t, pcapOf(t, c.capture.Packets()), pipeline.Options{}), map[string]int{}
			for _, trace := range o.traces {
				var route []string
				for _, n := range trace.Route[1:] {
					route = append(route, c.names[n.Port])
				}
				got[strings.Join(route, " ")]++
			}
			if diff := cmp.Diff(map[string]int{"a b udm": 10, ring: 10}, got); diff != "" {
				t.Error(diff)
			}
			if in := o.Incidents[0]; in.Kind != "loop" || in.Requests != 10 || c.names[in.Node.Port] != "c" {
				t.Errorf("got %+v, want 10 loops that c closes", in)
			}
		})
	}
}
