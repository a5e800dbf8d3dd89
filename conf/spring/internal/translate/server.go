package translate

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"sluice/conf/spring/internal/report"
)

func listenAddress(host, port key) string {
	name, _ := host.Text()
	number, _ := port.Text()
	if now, _ := host.Peek(); strings.Contains(now, ":") && !strings.HasPrefix(now, "[") {
		name = "[" + name + "]"
	}
	return strings.TrimSpace(name) + ":" + cmp.Or(strings.TrimSpace(number), "8080")
}

func (t *translator) server() {
	server := t.root.At("server")
	host, port := server.At("address"), server.At("port")
	listen := "server.listen"
	if t.serverTLS(server.At("ssl")) {
		listen = "server.tls.listen"
		t.set("server.tls.http2", server.At("http2.enabled"), scalar(port, server.At("http2.enabled").Bool(false)))
	}
	t.set(listen, port, scalar(port.Or(host), listenAddress(host, port)))
	translated(host, listen)
	t.setTime("server.idle_timeout", millis(server.At("netty.idle-timeout").Or(server.At("tomcat.keep-alive-timeout"))))
	if server.At("shutdown").Exists() {
		server.At("shutdown").Accept() // Sluice always drains
		t.setTime("server.drain_timeout", millis(t.root.At("spring.lifecycle.timeout-per-shutdown-phase")))
	}
	t.compression(server.At("compression"))
}

// compressedTypes are Spring Boot's.
var compressedTypes = strings.Fields("text/html text/xml text/plain text/css text/javascript application/javascript application/json application/xml")

func (t *translator) compression(k key) {
	if !k.At("enabled").Bool(false) {
		k.Accept()
		return
	}
	types := values(k.At("mime-types"))
	if len(types) == 0 {
		types = compressedTypes
	}
	size, _ := k.At("min-response-size").Text()
	s := &spec{name: "Compress", at: k}
	s.add("minSize", k, cmp.Or(size, "2KB"))
	s.addList("types", k, slices.Concat(types, values(k.At("additional-mime-types"))))
	t.append("global_filters", s.node())
	translated(k, "the global filter Compress")
}

// serverTLS takes over certificates in PEM form, and reports whether the port speaks TLS. What it
// leaves unread stops the gateway later.
func (t *translator) serverTLS(ssl key) bool {
	if !ssl.Exists() || !ssl.At("enabled").Bool(true) {
		ssl.Accept()
		return false
	}
	cert, private, trusted := ssl.At("certificate"), ssl.At("certificate-private-key"), ssl.At("trust-certificate")
	if bundle := t.pemBundle(ssl.At("bundle")); bundle.Exists() {
		cert, private, trusted = bundle.At("keystore.certificate"), bundle.At("keystore.private-key"), bundle.At("truststore.certificate")
	}
	if protocols := ssl.At("enabled-protocols"); protocols.Exists() && !slices.Contains(values(protocols), "TLSv1.2") {
		t.refuse(protocols, "Sluice takes TLS 1.2 and 1.3, and has no setting for that")
	}
	ssl.At("protocol").Accept()
	if !isFile(cert) {
		return true
	}
	pair := table(cert)
	if pair.Set("cert_file", scalar(cert, cert.File())); isFile(private) {
		pair.Set("key_file", scalar(private, private.File()))
	}
	t.set("server.tls.certificates", cert, list(cert, pair))
	auth := ssl.At("client-auth")
	switch mode := map[string]string{"need": "require", "want": "optional"}[strings.ToLower(auth.Now())]; {
	case mode == "":
		trusted.Accept()
	case isFile(trusted):
		t.set("server.tls.client_ca_file", trusted, scalar(trusted, trusted.File()))
		t.set("server.tls.client_auth", auth, scalar(auth, mode))
	default:
		t.refuse(auth, "name the certificates that clients are verified against, in PEM form, as server.ssl.trust-certificate")
	}
	return true
}

// isFile is false of a certificate or key that is written out in the property itself.
func isFile(k key) bool {
	text, _ := k.Raw()
	return k.HasValue() && !strings.Contains(text, "-----BEGIN") && !strings.HasPrefix(text, "base64:")
}

// pemBundle returns the bundle that a property names, if it is one in PEM form.
func (t *translator) pemBundle(name key) key {
	written, _ := name.Raw()
	bundle := t.root.At("spring.ssl.bundle.pem.[" + written + "]")
	if bundle.Exists() {
		name.Accept()
		bundle.At("reload-on-update").Accept() // Sluice always follows the files
	}
	return bundle
}

func (t *translator) management() {
	management := t.root.At("management")
	port, host := management.At("server.port").Or(management.At("port")), management.At("server.address").Or(management.At("address"))
	number, known := port.Peek()
	main, _ := t.root.At("server.port").Peek()
	switch {
	case number == "-1":
		return
	case known && (number == "" || (number == cmp.Or(main, "8080") && number != "0")):
		if exposed := management.At("endpoints.web.exposure.include"); exposed.Exists() {
			exposed.Accept()
			exposed.Notef(report.Differs, "the actuator is never served on the gateway's own port; set management.server.port to get it, with health and metrics")
		}
		return
	}
	name, _ := host.Peek()
	if ip, _ := netip.ParseAddr(name); !ip.IsLoopback() && name != "localhost" {
		port.Notef(report.Differs, "it listens on 127.0.0.1 only, since any other address needs a token; set [admin] listen and token in a TOML file")
		host = host.With("127.0.0.1")
	}
	t.set("admin.listen", port, scalar(port, listenAddress(host, port)))
	if t.zuul || !allowsRouteChanges(management) {
		t.section(port, "store").Set("read_only", scalar(port, true))
		port.Notef(report.Differs, "the admin listener shows routes and metrics whatever is exposed; it refuses to change routes, as this file does not allow that")
	}
	skip(management.At("endpoints.web.base-path"), "the admin listener's paths are fixed")
}

func allowsRouteChanges(management key) bool {
	lists := func(name string) bool {
		return slices.ContainsFunc(management.At("endpoints.web.exposure."+name).Items(), func(item key) bool {
			endpoint, _ := item.Peek()
			return endpoint == "*" || strings.EqualFold(endpoint, "gateway")
		})
	}
	included, excluded := lists("include"), lists("exclude")
	// In older versions the endpoint is on unless it is switched off.
	access, enabled := management.At("endpoint.gateway.access").Now(), management.At("endpoint.gateway.enabled").Bool(true)
	return included && !excluded && enabled && strings.EqualFold(cmp.Or(access, "unrestricted"), "unrestricted")
}

func (t *translator) httpClient(client key) {
	t.setTime("upstream.connect_timeout", millis(client.At("connect-timeout")))
	t.setTime("upstream.timeout", millis(client.At("response-timeout")))
	t.setTime("upstream.idle_timeout", duration(client.At("pool.max-idle-time"), time.Millisecond))
	ssl := client.At("ssl")
	if insecure := ssl.At("use-insecure-trust-manager"); insecure.Bool(false) {
		t.set("upstream.insecure_skip_verify", insecure, scalar(insecure, true))
	}
	trusted := ssl.At("trusted-x509-certificates").Items()
	bundle := t.pemBundle(ssl.At("ssl-bundle"))
	for _, pair := range [][2]string{{"truststore.certificate", "ca_file"}, {"keystore.certificate", "cert_file"}, {"keystore.private-key", "key_file"}} {
		if file := bundle.At(pair[0]); isFile(file) {
			t.set("upstream."+pair[1], file, scalar(file, file.File()))
		}
	}
	if len(trusted) == 1 {
		t.set("upstream.ca_file", trusted[0], scalar(trusted[0], trusted[0].File()))
	} else if len(trusted) > 1 {
		t.refuse(ssl.At("trusted-x509-certificates"), "join the certificates into one PEM file, and name that")
	}
	for _, name := range []string{"handshake-timeout", "handshake-timeout-millis", "close-notify-flush-timeout", "close-notify-read-timeout"} {
		skip(ssl.At(name), "upstream.connect_timeout bounds the handshake, and closing does not wait")
	}
}
