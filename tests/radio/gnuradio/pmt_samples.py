"""Run by GNU Radio's own Python, this prints pmt_samples.json."""

if __name__ == "__main__":
    import json

    import pmt

    def pdu(text, meta=pmt.PMT_NIL):
        return pmt.cons(meta, pmt.init_u8vector(len(text), list(text.encode())))

    link = {"tx": "ue1", "rx": "dest", "snr_db": 3.5}
    extras = {"ok": True, "no": False, "z": 1 + 2j, "big": -(2**40), "none": None, "pair": (1, 2.5)}
    samples = {
        "dict": pmt.to_pmt(link),
        "extras": pmt.to_pmt(link | extras),
        "vector": pmt.to_pmt({"links": [link]}),
        "tuple": pmt.to_pmt({"links": (link,)}),
        "list": pmt.dict_add(pmt.make_dict(), pmt.intern("links"), pmt.list1(pmt.to_pmt(link))),
        "pdu": pdu(json.dumps(link)),
        "pdu with metadata": pdu(json.dumps({"links": [link]}), pmt.to_pmt({"burst": 7})),
        "metadata only": pdu("", pmt.to_pmt(link)),
        "symbol": pmt.intern(json.dumps(link)),
        "numbers": pmt.make_tuple(
            pmt.from_uint64(2**63),
            pmt.init_f32vector(2, [1.5, -2]),
            pmt.init_c32vector(1, [1 + 2j]),
            pmt.init_s16vector(2, [-3, 4]),
            pmt.init_f64vector(1, [0.1]),
        ),
    }
    print(json.dumps({name: pmt.serialize_str(value).hex() for name, value in samples.items()}, indent=1))
