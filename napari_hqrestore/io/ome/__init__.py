"""OME-XML, which OME-TIFF and OME-Zarr share."""
