package cache

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"sluice/chain"
	"sluice/chain/internal/caller"
	"sluice/conf"
)

// maxVary is the most names in the Vary of a response that is stored.
const maxVary = 32

// key is a digest, so that it has a fixed size and the store holds no credentials.
type key [sha256.Size]byte

// keyText is what a key is the digest of. Each part has its length in front, so none can pass for two.
type keyText []byte

func addPart[T string | []byte](text keyText, part T) keyText {
	text = binary.BigEndian.AppendUint32(text, uint32(len(part)))
	return append(text, part...)
}

// endList closes a list of parts with a length that none has.
func (text keyText) endList() keyText { return append(text, 0xff, 0xff, 0xff, 0xff) }

func (text keyText) addFlag(flag bool) keyText {
	if flag {
		return append(text, 1)
	}
	return append(text, 0)
}

func (text keyText) addEndpoint(endpoint *conf.Endpoint) keyText {
	text = addPart(text, endpoint.Service)
	text = addPart(text, endpoint.Instance.Host)
	return text.addFlag(endpoint.Instance.TLS)
}

// digest hands a text that has outgrown the exchange's scratch space back to it, for the next time.
func (text keyText) digest(x *chain.Exchange) key {
	if len(text) > cap(x.Scratch()) {
		x.Keep(text)
	}
	return sha256.Sum256(text)
}

// variance is what, beyond the primary key, tells the stored responses for one request apart. It is
// only known once the upstream has answered.
type variance struct {
	names []string // from Vary, in lower case and sorted
	// otherFields is set if the upstream stated no lifetime. It has then not thought of caches, and
	// its Vary cannot be relied on.
	otherFields bool
}

// add takes in the names of Vary, but for one. It reports false if no other request can match then.
func (v *variance) add(header *chain.Header, except string) bool {
	for name := range header.Items("Vary") {
		lower := string(appendLower(nil, name))
		at, listed := slices.BinarySearch(v.names, lower)
		if listed || chain.EqualFold(name, except) {
			continue
		}
		if lower == "*" || !chain.ValidName(name) || len(v.names) == maxVary {
			return false
		}
		v.names = slices.Insert(v.names, at, lower)
	}
	return true
}

func (v *variance) equal(w *variance) bool {
	return v.otherFields == w.otherFields && slices.Equal(v.names, w.names)
}

// primaryKey covers the request both as the client sent it and as it would go upstream.
func (r *request) primaryKey() key {
	x := r.x
	_, clientQuery, _ := r.upstream.ClientRequest()
	text := keyText(binary.BigEndian.AppendUint64(x.Scratch(), r.cache.partition.id))
	text = text.addFlag(x.TLS != nil) // or an upstream's redirect to https would be served there too
	text = addPart(text, x.Request.OriginalHost)
	text = addPart(text, x.Request.OriginalPath)
	text = addPart(text, clientQuery)

	text = addPart(text, x.RouteID)
	text = text.addEndpoint(x.Endpoint)
	text = text.addFlag(x.Request.PreserveHost)
	text = addPart(text, x.Request.Path)
	text = addPart(text, x.Request.Query)

	// A guard may go by any header, and the upstream behind it may too.
	least := shaping
	if r.guarded {
		least = incidental
		text = r.addClientAddress(text)
	}
	text = r.addClientFields(text, least, credential)
	text = r.addWrittenFields(text)
	text = r.addBalancerFields(text)
	text = addPart(text, caller.Identity(x))
	if x.TLS != nil && len(x.TLS.PeerCertificates) > 0 {
		r.personal = true
		text = addPart(text, x.TLS.PeerCertificates[0].Raw)
	}
	return text.digest(x)
}

// variantKey is where the response for this request is stored.
func (r *request) variantKey(v *variance) key {
	text := keyText(append(r.x.Scratch(), r.primary[:]...))
	text = text.addFlag(v.otherFields)
	if v.otherFields {
		text = r.addClientFields(text, other, other)
	}
	for _, name := range v.names {
		text = r.addNamedField(text, name)
		// The gateway adds the client's address on the way out.
		if fieldClasses[name] == address || name == "forwarded" {
			text = r.addClientAddress(text)
		}
	}
	return text.digest(r.x)
}

// addClientFields adds the client's headers of a range of classes: as sent, and as far as the filters left them.
func (r *request) addClientFields(text keyText, least, most fieldClass) keyText {
	for name, value := range r.upstream.ClientFields() {
		var class fieldClass
		text, class = r.addField(text, name, value, least, most)
		r.personal = r.personal || class == credential
	}
	text = text.endList()
	header := &r.x.Request.Header
	for i := range header.Len() {
		if r.x.Request.Header.Received(i) {
			text, _ = r.addField(text, header.Name(i), header.Value(i), least, most)
		}
	}
	return text.endList()
}

// addWrittenFields adds what filters wrote, but for copies of the request's id.
func (r *request) addWrittenFields(text keyText) keyText {
	header := &r.x.Request.Header
	id := header.Get(r.idHeader)
	for i := range header.Len() {
		if header.Received(i) {
			continue
		}
		least := tracing
		if len(id) > 0 && bytes.Equal(header.Value(i), id) {
			least = incidental
		}
		text, _ = r.addField(text, header.Name(i), header.Value(i), least, credential)
	}
	return text.endList()
}

func (r *request) addField(text keyText, name, value []byte, least, most fieldClass) (keyText, fieldClass) {
	start := len(text)
	text = binary.BigEndian.AppendUint32(text, uint32(len(name)))
	text = appendLower(text, name)
	class := classify(text[len(text)-len(name):])
	if r.ignores(name, class) {
		class = cacheRequest
	}
	if class < least || class > most {
		return text[:start], class
	}
	return addPart(text, value), class
}

// ignores is true of the request's id, and of ignoreHeaders unless a guard may know the caller by it.
func (r *request) ignores(name []byte, class fieldClass) bool {
	if chain.EqualFold(name, r.idHeader) {
		return true
	}
	listed := slices.ContainsFunc(r.cache.ignored, func(ignored string) bool { return chain.EqualFold(name, ignored) })
	return listed && (!r.guarded || class != credential)
}

func (r *request) addNamedField(text keyText, wanted string) keyText {
	text = addPart(text, wanted)
	for name, value := range r.upstream.ClientFields() {
		if chain.EqualFold(name, wanted) {
			text = addPart(text, value)
		}
	}
	text = text.endList()
	for value := range r.x.Request.Header.Values(wanted) {
		text = addPart(text, value)
	}
	return text.endList()
}

// addBalancerFields adds the headers by which a request chooses among a service's instances.
func (r *request) addBalancerFields(text keyText) keyText {
	policy := r.cache.config.Service(r.x.Endpoint.Service).Policy
	if policy.PreferHeader != "" {
		text = r.addNamedField(text, policy.PreferHeader)
	}
	if policy.Balance == "hash" && policy.HashOn == "header" {
		text = r.addNamedField(text, policy.HashName)
	}
	return text.endList()
}

func (r *request) addClientAddress(text keyText) keyText {
	address := r.x.Client(r.cache.config.Server.TrustedProxies).As16()
	return addPart(text, address[:])
}
