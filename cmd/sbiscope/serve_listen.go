package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"sbiscope/web"
)

const passwordVariable = "SBISCOPE_PASSWORD"

// listenFlags say where serve listens, and who may come in.
type listenFlags struct {
	address, passwordFile, certificate, key string
	noPassword, readOnly                    bool
	hosts                                   []string
}

func (f *listenFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.address, "listen", "127.0.0.1:8080", "listen on `ADDRESS`; any but a loopback address needs a password")
	flags.StringVar(&f.passwordFile, "password-file", "", "ask for the password on the first line of `FILE` (default $"+passwordVariable+")")
	flags.BoolVar(&f.noPassword, "no-password", false, "let anyone who reaches the address read, upload and delete")
	flags.StringSliceVar(&f.hosts, "allow-host", nil, "also answer under the host `NAME`, as behind a proxy (repeatable)")
	flags.StringVar(&f.certificate, "tls-cert", "", "serve HTTPS with the certificate chain in `FILE` (PEM)")
	flags.StringVar(&f.key, "tls-key", "", "the private key of --tls-cert, in `FILE` (PEM)")
}

// entrance is an address that may be listened on, with its guards.
type entrance struct {
	address  *net.TCPAddr
	tls      *tls.Config
	password string
	hosts    []string
	warning  string
}

// check reads the password and the certificate, and refuses to open an unguarded address to the network.
func (f *listenFlags) check() (e entrance, err error) {
	if e.address, err = net.ResolveTCPAddr("tcp", f.address); err != nil {
		return e, fmt.Errorf("--listen %q is not an address such as 127.0.0.1:8080: %w", f.address, err)
	}
	if e.password, err = f.password(); err != nil {
		return e, err
	}
	if e.tls, err = f.tls(); err != nil {
		return e, err
	}
	host, _, _ := net.SplitHostPort(f.address)
	e.hosts = append([]string{cmp.Or(host, "localhost")}, f.hosts...)
	switch {
	case e.address.IP.IsLoopback():
	case e.password == "" && !f.noPassword:
		return e, fmt.Errorf("%s is open to the network, and traces name subscribers: set $%s or --password-file, or pass --no-password",
			f.address, passwordVariable)
	case e.password == "":
		e.warning = "anyone who reaches " + f.address + " can read, upload and delete captures"
		if f.readOnly {
			e.warning = "anyone who reaches " + f.address + " can read the traces"
		}
		if name, err := os.Hostname(); err == nil {
			e.hosts = append(e.hosts, name)
		}
	default:
		if len(f.hosts) == 0 {
			e.hosts = []string{"*"} // a site that rebinds its name does not get the password with it
		}
		if e.tls == nil {
			e.warning = "the password and the traces cross the network in clear text; add --tls-cert and --tls-key, or a proxy with TLS"
		}
	}
	return e, nil
}

func (f *listenFlags) password() (string, error) {
	password := os.Getenv(passwordVariable)
	if f.passwordFile != "" {
		content, err := os.ReadFile(f.passwordFile)
		if err != nil {
			return "", fmt.Errorf("--password-file: %w", err)
		}
		line, _, _ := strings.Cut(strings.TrimPrefix(string(content), "\uFEFF"), "\n")
		if password = strings.TrimSuffix(line, "\r"); password == "" {
			return "", fmt.Errorf("--password-file: the first line of %s is empty", f.passwordFile)
		}
	}
	if password != "" && f.noPassword {
		return "", fmt.Errorf("--no-password does not go with $%s or --password-file", passwordVariable)
	}
	return password, nil
}

func (f *listenFlags) tls() (*tls.Config, error) {
	if f.certificate == "" && f.key == "" {
		return nil, nil
	}
	if f.certificate == "" || f.key == "" {
		return nil, errors.New("--tls-cert and --tls-key go together")
	}
	pair, err := tls.LoadX509KeyPair(f.certificate, f.key)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert %s with --tls-key %s: %w", f.certificate, f.key, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, NextProtos: []string{"h2", "http/1.1"}}, nil
}

// guard adds the password and the host names to a server's settings.
func (e entrance) guard(config web.Config) web.Config {
	config.Password, config.Hosts = e.password, e.hosts
	return config
}

// open listens, and gives the URL for a browser on this machine.
func (e entrance) open() (listener net.Listener, url string, err error) {
	socket, err := net.ListenTCP("tcp", e.address)
	if err != nil {
		return nil, "", fmt.Errorf("%w; choose another address with --listen, where port 0 picks a free one", err)
	}
	host := "localhost"
	if e.address.IP != nil && !e.address.IP.IsUnspecified() {
		host = e.address.IP.String()
	}
	url = net.JoinHostPort(host, strconv.Itoa(socket.Addr().(*net.TCPAddr).Port))
	if e.tls != nil {
		return tls.NewListener(socket, e.tls), "https://" + url, nil
	}
	return socket, "http://" + url, nil
}
