<!-- Written by BedSim. -->
<qgis version="3.22.0" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1"
                    classificationMin="1011.3902587890625" classificationMax="1159.5185546875">
      <minMaxOrigin><limits>None</limits></minMaxOrigin>
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0"
                         minimumValue="1011.3902587890625" maximumValue="1159.5185546875">
          <item value="1011.3902587890625" label="1,011" color="#141b41" alpha="255"/><item value="1041.01591796875" label="1,041" color="#1f5673" alpha="255"/><item value="1070.6415771484376" label="1,071" color="#3d8b7d" alpha="255"/><item value="1100.267236328125" label="1,100" color="#9bb068" alpha="255"/><item value="1129.8928955078125" label="1,130" color="#e3cc8f" alpha="255"/><item value="1159.5185546875" label="1,160" color="#fdf8ee" alpha="255"/>
          <rampLegendSettings useContinuousLegend="1" orientation="2" direction="0">
            <numericFormat id="basic">
              <Option type="Map">
                <Option name="decimals" type="int" value="3"/>
                <Option name="rounding_type" type="int" value="1"/>
              </Option>
            </numericFormat>
          </rampLegendSettings>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
