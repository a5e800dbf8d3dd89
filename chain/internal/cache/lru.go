package cache

// account is the memory of the store or of one partition.
type account struct {
	used int64
	idle lruList
}

// busy is what no eviction can free.
func (a *account) busy() int64 { return a.used - a.idle.size }

// lruList orders entries by their last use. An entry is in two lists, and a hit moves it in both
// without allocating, which container/list cannot do.
type lruList struct {
	link           int // which of an entry's links is this list's
	oldest, newest *entry
	size           int64
}

type link struct{ older, newer *entry }

func (l *lruList) push(e *entry) {
	e.links[l.link] = link{older: l.newest}
	if l.newest == nil {
		l.oldest = e
	} else {
		l.newest.links[l.link].newer = e
	}
	l.newest = e
	l.size += e.size
}

func (l *lruList) remove(e *entry) {
	at := e.links[l.link]
	if at.older == nil {
		l.oldest = at.newer
	} else {
		at.older.links[l.link].newer = at.newer
	}
	if at.newer == nil {
		l.newest = at.older
	} else {
		at.newer.links[l.link].older = at.older
	}
	e.links[l.link] = link{}
	l.size -= e.size
}
