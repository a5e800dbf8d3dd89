package registry

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// zone holds each name's records. A name without any fails with SERVFAIL.
type zone map[string][]dnsmessage.ResourceBody

func address(text string) dnsmessage.ResourceBody {
	if ip := netip.MustParseAddr(text); ip.Is6() {
		return &dnsmessage.AAAAResource{AAAA: ip.As16()}
	}
	return &dnsmessage.AResource{A: netip.MustParseAddr(text).As4()}
}

func srv(priority, weight, port uint16, target string) dnsmessage.ResourceBody {
	return &dnsmessage.SRVResource{Priority: priority, Weight: weight, Port: port, Target: dnsmessage.MustNewName(target)}
}

// newDNS is a stand-in.
func newDNS(t *testing.T, records *shared[zone]) string {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for packet := make([]byte, 1500); ; {
			n, from, err := conn.ReadFrom(packet)
			var m dnsmessage.Message
			if err != nil || m.Unpack(packet[:n]) != nil {
				return
			}
			records.get().answer(&m)
			reply, _ := m.Pack()
			_, _ = conn.WriteTo(reply, from)
		}
	}()
	return conn.LocalAddr().String()
}

func (z zone) answer(m *dnsmessage.Message) {
	question := m.Questions[0]
	m.Response, m.Authoritative = true, true
	bodies, known := z[question.Name.String()]
	if !known {
		m.RCode = dnsmessage.RCodeNameError
	} else if bodies == nil {
		m.RCode = dnsmessage.RCodeServerFailure
	}
	for _, body := range bodies {
		if strings.HasPrefix(body.GoString(), "dnsmessage."+strings.TrimPrefix(question.Type.String(), "Type")+"Resource") {
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class}, Body: body})
		}
	}
}

func TestDNSAddresses(t *testing.T) {
	t.Parallel()
	records := &shared[zone]{value: zone{"shop.test.": {address("10.0.0.2"), address("10.0.0.1"), address("fd00::1")}}}
	broken, server := newDNS(t, &shared[zone]{value: zone{"shop.test.": nil}}), newDNS(t, records)
	const text = "[discovery.dns]\nservers = [%q, %q]\ninterval = '5ms'\nservices.Shop = 'shop.test:80'\n"
	r := watch(t, text, broken, server)
	r.expect("shop 10.0.0.1:80 10.0.0.2:80 [fd00::1]:80")
	r.configure(text+"family = 'ipv4'", broken, server)
	r.expect("shop 10.0.0.1:80 10.0.0.2:80")
	records.set(zone{"shop.test.": {address("10.0.0.3")}})
	r.expect("shop 10.0.0.3:80")

	records.set(zone{})
	r.eventually("the last address is held", func() bool { return r.States()[0].Held == 1 })
	if r.expect("shop 10.0.0.3:80"); r.States()[0].Name != "dns:shop" || !strings.Contains(r.log.get(), "shop.test. has no address") {
		t.Errorf("got %+v and the log\n%s", r.States(), r.log.get())
	}
}

func TestDNSServiceRecords(t *testing.T) {
	t.Parallel()
	all := []dnsmessage.ResourceBody{srv(20, 0, 3, "spare.test."), srv(10, 6, 1, "a.test."), srv(10, 1, 2, "b.test."), srv(10, 1, 2, "gone.test."), srv(1, 0, 0, ".")}
	records := &shared[zone]{value: zone{"_https._tcp.shop.test.": all, "a.test.": {address("10.0.0.1"), address("10.0.0.2")}, "b.test.": {address("10.0.0.3")}}}
	r := watch(t, "discovery.dns = { servers = %q, interval = '5ms', services.shop = 'https://_https._tcp.shop.test' }", newDNS(t, records))
	r.expect("shop https://10.0.0.1:1*3 https://10.0.0.2:1*3 https://10.0.0.3:2")
	if got := r.Catalog().Services(r.config)["shop"].TLS.ServerName; got != "shop.test" {
		t.Errorf("certificates are checked against %q", got)
	}
	records.set(zone{"_https._tcp.shop.test.": all, "a.test.": nil, "b.test.": {address("10.0.0.3")}})
	r.expectError("a.test.: server misbehaving")
	r.expect("shop https://10.0.0.1:1*3 https://10.0.0.2:1*3 https://10.0.0.3:2")
	records.set(zone{"_https._tcp.shop.test.": all, "spare.test.": {address("10.0.0.9")}})
	r.expect("shop https://10.0.0.9:3")
}
