// Go's own HTTPS server and client. stacks.py says what the arguments and files are.
package main

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net/http"
	"net/url"
	"os"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func save(name string, body io.Reader) {
	must(0, os.WriteFile(name, must(io.ReadAll(body)), 0o600))
}

func main() {
	role, place, version := os.Args[1], os.Args[2], os.Args[3]
	cas := x509.NewCertPool()
	cas.AppendCertsFromPEM(must(os.ReadFile("ca.pem")))
	config := &tls.Config{
		Certificates: []tls.Certificate{must(tls.LoadX509KeyPair("chain.pem", "key.pem"))},
		RootCAs:      cas,
		ClientCAs:    cas,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}
	if version == "1.3" {
		config.MinVersion = tls.VersionTLS13
	}
	if role == "serve" {
		http.HandleFunc("/", func(response http.ResponseWriter, request *http.Request) {
			save("received.xml", request.Body)
			response.Write(must(os.ReadFile("answer.xml")))
		})
		server := http.Server{Addr: "127.0.0.1:" + place, TLSConfig: config}
		log.Fatal(server.ListenAndServeTLS("", ""))
	}
	uri := must(url.Parse(place))
	config.ServerName, uri.Host = uri.Hostname(), "127.0.0.1:"+uri.Port()
	client := http.Client{Transport: &http.Transport{TLSClientConfig: config}}
	call := bytes.NewReader(must(os.ReadFile("call.xml")))
	save("answer.xml", must(client.Post(uri.String(), "application/xml", call)).Body)
}
