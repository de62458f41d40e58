//go:build linux || darwin

package chtest

import (
	"io"
	"net"
)

// relay passes native connections on to the engine, and ends each of them gently. Unlike a
// ClickHouse server, the engine aborts when an idle connection is reset, as a killed client's may be.
func relay(listener net.Listener, engine string) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer func() { _ = client.Close() }()
			server, err := net.Dial("tcp", engine)
			if err != nil {
				return
			}
			go func() {
				_, _ = io.Copy(server, client)
				_ = server.(*net.TCPConn).CloseWrite()
			}()
			_, _ = io.Copy(client, server)
			_, _ = io.Copy(io.Discard, server) // closing with unread bytes would reset it
			_ = server.Close()
		}()
	}
}
