"""Lists what an OME document says of each image besides its pixels, instrument and planes."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, tostring

from ..extras import Extra

ANNOTATIONS = "OME annotations"
#: The elements that reach a new document through ome-types, or as annotations.
_CARRIED = {
    *("Image", "Instrument", "StructuredAnnotations", "AnnotationRef", "AcquisitionDate"),
    *("InstrumentRef", "ObjectiveSettings", "ImagingEnvironment", "StageLabel", "Pixels"),
}


def tag_of(node: Element) -> str:
    """An element's name without its namespace."""
    return node.tag.rpartition("}")[2]


def _as_text(annotation: Element) -> str:
    """An annotation in the namespace of whichever document it is put in."""
    annotation.attrib.pop("Annotator", None)  # It points to an Experimenter, which is not carried.
    for node in annotation.iter():
        node.tag = re.sub(r"(?i)^{http://www.openmicroscopy.org/Schemas/(OME|SA)/.*}", "", node.tag)
    return tostring(annotation, "unicode").strip()


def extras_of(root: Element) -> Iterator[tuple[Extra, ...]]:
    """Those of each image. It gets its own annotations, and those that belong to no image."""
    images = root.findall("{*}Image")
    # A Modulo annotation divides an axis, which the reader has done already.
    nodes = root.iterfind("{*}StructuredAnnotations/*")
    texts = {n.get("ID"): _as_text(n) for n in nodes if "modulo" not in n.get("Namespace", "")}
    links = [{n.get("ID") for n in image.iterfind(".//{*}AnnotationRef")} for image in images]
    linked = set().union(*links)
    shared = {key: text for key, text in texts.items() if key not in linked}
    for image, keys in zip(images, links, strict=True):
        own = {key: texts[key] for key in sorted(keys & texts.keys(), key=str)}
        found = [Extra(ANNOTATIONS, (own, shared), ANNOTATIONS)] if own or shared else []
        if description := image.findtext("{*}Description", "").strip():
            found.append(Extra("description", description))
        names = {tag_of(node).removesuffix("Ref") for node in (*root, *image)}
        names -= {"Annotation", "Description", *_CARRIED}
        yield (*found, *(Extra(f"OME {name}") for name in sorted(names)))
